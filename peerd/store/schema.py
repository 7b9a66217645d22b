"""The stored format. A released step is never edited: a change is a further step."""

STEPS = [
    """
    CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;

    CREATE TABLE records (
        book TEXT NOT NULL, peer TEXT NOT NULL, section TEXT NOT NULL, version INTEGER NOT NULL,
        body BLOB NOT NULL, signature BLOB NOT NULL, received REAL NOT NULL,
        PRIMARY KEY (book, peer, section)
    );

    CREATE TABLE verdicts (
        download TEXT NOT NULL, provider TEXT NOT NULL, sha256 TEXT NOT NULL,
        good INTEGER, worth REAL NOT NULL, confidence REAL NOT NULL, time REAL NOT NULL,
        on_content INTEGER NOT NULL, transfer TEXT, acceptance BLOB, undelivered INTEGER NOT NULL,
        PRIMARY KEY (download, provider, sha256)
    );
    CREATE INDEX verdicts_by_file ON verdicts (sha256);
    CREATE INDEX verdicts_by_provider ON verdicts (provider, time);
    CREATE INDEX verdicts_undelivered ON verdicts (time) WHERE undelivered;

    CREATE TABLE files (
        path BLOB NOT NULL UNIQUE, folder BLOB NOT NULL, name TEXT NOT NULL, folded TEXT NOT NULL,
        sha256 TEXT NOT NULL, size INTEGER NOT NULL, stamp TEXT NOT NULL, pieces TEXT NOT NULL,
        missing_since REAL, digests BLOB NOT NULL, checksums BLOB NOT NULL
    );
    CREATE INDEX files_by_folder ON files (folder);
    CREATE INDEX files_by_name ON files (folded);
    CREATE INDEX files_by_hash ON files (sha256);

    CREATE TABLE received (
        path BLOB PRIMARY KEY, name TEXT NOT NULL, folded TEXT NOT NULL, sha256 TEXT NOT NULL,
        judgement TEXT NOT NULL, by_user INTEGER NOT NULL
    );
    CREATE INDEX received_by_name ON received (folded);
    CREATE INDEX received_by_hash ON received (sha256);

    CREATE TABLE downloads (id TEXT NOT NULL UNIQUE, document TEXT NOT NULL);

    CREATE TABLE rules (
        id TEXT NOT NULL UNIQUE, allow INTEGER NOT NULL, private INTEGER NOT NULL, fields TEXT NOT NULL
    );
    """,
    # Files are known again by inode, a download stays one in the index, and is a list of files in the queue.
    """
    ALTER TABLE received ADD arrived INTEGER;
    UPDATE received SET arrived = coalesce(
        (SELECT CAST((min(time) - 0.1) * 1e9 AS INTEGER) FROM verdicts WHERE sha256 = received.sha256), 0
    );

    ALTER TABLE files ADD inode INTEGER;
    ALTER TABLE files ADD download TEXT;
    UPDATE files SET download = sha256 WHERE folder = x'' OR sha256 IN (
        SELECT sha256 FROM received WHERE received.sha256 = files.sha256 AND files.size > 0
        AND arrived <= CAST(substr(stamp, length(rtrim(stamp, '0123456789')) + 1) AS INTEGER)
    );
    CREATE INDEX files_by_inode ON files (inode);
    CREATE INDEX files_downloaded ON files (download) WHERE download IS NOT NULL;

    UPDATE downloads SET document = '{"id": "' || id || '", "files": [' || document || ']}';
    """,
    # A verdict says under which name the file came, who looked at it, and whether its hash may be told.
    """
    ALTER TABLE verdicts ADD name TEXT;
    ALTER TABLE verdicts ADD basis TEXT NOT NULL DEFAULT 'unchecked';
    ALTER TABLE verdicts ADD public INTEGER NOT NULL DEFAULT 0;
    UPDATE verdicts SET
        name = (SELECT json_extract(document, '$.files[0].name') FROM downloads WHERE id = download),
        basis = CASE
            WHEN NOT on_content THEN 'hash'
            WHEN sha256 IN (SELECT sha256 FROM received WHERE by_user) THEN 'user'
            WHEN NOT good OR sha256 IN (SELECT sha256 FROM received WHERE judgement = 'good') THEN 'scanner'
            ELSE 'unchecked'
        END;
    """,
    # Files have lasting numbers and a catalogue of their paths, and a download can be a folder.
    """
    CREATE TABLE numbered (
        path BLOB NOT NULL UNIQUE, folder BLOB NOT NULL, name TEXT NOT NULL, folded TEXT NOT NULL,
        sha256 TEXT NOT NULL, size INTEGER NOT NULL, stamp TEXT NOT NULL, pieces TEXT NOT NULL,
        missing_since REAL, digests BLOB NOT NULL, checksums BLOB NOT NULL, inode INTEGER, download TEXT,
        number INTEGER PRIMARY KEY
    );
    INSERT INTO numbered SELECT *, rowid FROM files;
    DROP TABLE files;
    ALTER TABLE numbered RENAME TO files;
    CREATE INDEX files_by_folder ON files (folder, missing_since, size);
    CREATE INDEX files_by_name ON files (folded);
    CREATE INDEX files_by_hash ON files (sha256);
    CREATE INDEX files_by_inode ON files (inode);
    CREATE INDEX files_downloaded ON files (download) WHERE download IS NOT NULL;

    CREATE TABLE catalogue (
        file INTEGER PRIMARY KEY, shown_folder TEXT NOT NULL, shown_name TEXT NOT NULL,
        folder_words TEXT NOT NULL, name_words TEXT NOT NULL
    );
    CREATE INDEX catalogue_by_path ON catalogue (shown_folder, shown_name);
    CREATE VIRTUAL TABLE runs USING fts5 (terms, content = '', detail = none, tokenize = 'ascii');
    CREATE TABLE uncatalogued (file INTEGER PRIMARY KEY);
    CREATE TRIGGER file_replaced BEFORE INSERT ON files BEGIN
        INSERT OR IGNORE INTO uncatalogued SELECT number FROM files WHERE path = new.path;
    END;
    CREATE TRIGGER file_added AFTER INSERT ON files BEGIN
        INSERT OR IGNORE INTO uncatalogued VALUES (new.number);
    END;
    CREATE TRIGGER file_removed AFTER DELETE ON files BEGIN
        INSERT OR IGNORE INTO uncatalogued VALUES (old.number);
    END;
    INSERT INTO uncatalogued SELECT number FROM files;
    -- Whoever has run an earlier peerd was promised that folder names stay private.
    INSERT INTO state VALUES ('show-folders', 'false');

    ALTER TABLE received ADD folder TEXT NOT NULL DEFAULT '';
    CREATE INDEX verdicts_by_transfer ON verdicts (transfer) WHERE transfer IS NOT NULL;
    CREATE TABLE folder_files (
        download TEXT NOT NULL, number INTEGER NOT NULL,
        path TEXT NOT NULL, sha256 TEXT NOT NULL, size INTEGER NOT NULL, pieces TEXT, modified INTEGER,
        confidence REAL NOT NULL, state TEXT NOT NULL DEFAULT 'queued', reason TEXT,
        PRIMARY KEY (download, number)
    ) WITHOUT ROWID;
    """,
]
