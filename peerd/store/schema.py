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
    # The index gains inodes, and marks the files that are downloads. A queued download has a list of files.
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
    # A fetched folder has a verdict of its own, and the quarantine records where each file came from.
    """
    ALTER TABLE received ADD download TEXT;
    ALTER TABLE received ADD by_folder INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE received ADD withheld INTEGER NOT NULL DEFAULT 0;
    DROP INDEX received_by_hash;
    CREATE INDEX received_by_hash ON received (sha256, by_user DESC, judgement);

    CREATE TABLE fetched_folders (
        download TEXT NOT NULL UNIQUE, provider TEXT NOT NULL, path TEXT NOT NULL, place TEXT NOT NULL,
        verdict TEXT
    );
    INSERT INTO fetched_folders
        SELECT id, json_extract(document, '$.folder.listed_by'), json_extract(document, '$.folder.folder'),
            json_extract(document, '$.folder.name'), json_extract(document, '$.folder.judgement')
        FROM downloads WHERE json_extract(document, '$.folder.files') IS NOT NULL ORDER BY rowid;
    UPDATE downloads
        SET document = json_set(document, '$.folder.place', json_extract(document, '$.folder.name'))
        WHERE id IN (SELECT download FROM fetched_folders);
    CREATE INDEX listed_by_hash ON folder_files (sha256);
    UPDATE received SET download = (
        SELECT download FROM folder_files AS listed JOIN fetched_folders USING (download)
        WHERE sha256 = received.sha256 AND state != 'queued'
        AND place || '/' || listed.path = received.folder || '/' || received.name
        ORDER BY verdict IS NULL, fetched_folders.rowid
    ) WHERE folder != '';
    DROP INDEX listed_by_hash;

    -- Of a folder that was cleared from the list, only its files' records and their verdicts are left.
    CREATE TEMP TABLE cleared AS
        SELECT rowid AS number, sha256, by_user, judgement,
            substr(folder, 1, instr(folder || '/', '/') - 1) AS place
        FROM received WHERE folder != '' AND download IS NULL;
    INSERT OR IGNORE INTO fetched_folders
        SELECT download, provider, place, place, verdict FROM (
            SELECT download, provider, place, max(files) FROM (
                SELECT download, provider, place, count(*) AS files FROM cleared JOIN verdicts USING (sha256)
                WHERE on_content AND download NOT IN (SELECT id FROM downloads) GROUP BY 1, 2, 3
            ) GROUP BY place
        ) JOIN (
            SELECT place, CASE WHEN min(by_user AND judgement = 'bad') THEN 'bad' END AS verdict
            FROM cleared WHERE by_user OR judgement != 'bad' GROUP BY place
        ) USING (place);
    UPDATE received SET download = (
        SELECT download FROM fetched_folders WHERE place = substr(folder, 1, instr(folder || '/', '/') - 1)
        ORDER BY rowid DESC
    ) WHERE rowid IN (SELECT number FROM cleared);
    DROP TABLE cleared;
    UPDATE received SET by_folder = 1 WHERE by_user
        AND judgement = (SELECT verdict FROM fetched_folders WHERE download = received.download);
    CREATE INDEX received_by_download ON received (download);

    CREATE TABLE quarantine (path BLOB PRIMARY KEY, origin BLOB, mode INTEGER, objection TEXT);
    INSERT INTO quarantine (path)
        SELECT path FROM received WHERE instr(path, CAST('/quarantine/' || sha256 AS BLOB));
    CREATE TABLE moves (
        source BLOB PRIMARY KEY, target BLOB NOT NULL, sha256 TEXT NOT NULL, mode INTEGER NOT NULL
    );

    -- The verdict that counts on a file, and the verdict on a folder, are found without reading the others.
    DROP INDEX verdicts_by_file;
    CREATE INDEX verdicts_by_file ON verdicts (sha256, basis, good, public DESC, time);
    DROP INDEX verdicts_by_provider;
    CREATE INDEX verdicts_by_provider ON verdicts (
        provider, sha256, instr('hash user application scanner unchecked', basis), good, time, download
    );
    CREATE INDEX verdicts_on_folders ON verdicts (download) WHERE sha256 = '' AND basis = 'user';

    CREATE INDEX files_by_look ON files (rtrim(stamp, '0123456789'), sha256);
    -- On a disk with coarse times, downloads may have been taken for the user's own files.
    UPDATE files SET download = sha256 WHERE download IS NULL AND size > 0 AND EXISTS (
        SELECT 1 FROM received WHERE sha256 = files.sha256 AND arrived IS NOT NULL
        AND (received.path = files.path OR stamp LIKE '%0000000')
    );
    """,
    # Files that came from a share with an audience are marked, and uploads have a history.
    """
    CREATE TABLE restricted (sha256 TEXT PRIMARY KEY) WITHOUT ROWID;
    ALTER TABLE folder_files ADD restricted INTEGER NOT NULL DEFAULT 0;

    CREATE TABLE uploads (
        number INTEGER PRIMARY KEY, key INTEGER NOT NULL UNIQUE, peer TEXT NOT NULL, path TEXT NOT NULL,
        size INTEGER NOT NULL, sent INTEGER NOT NULL, finished_at REAL
    );
    """,
    # A download can go to another folder, a folder is updated in place or followed, and files have an age.
    """
    ALTER TABLE received ADD top BLOB NOT NULL DEFAULT x'';
    ALTER TABLE received ADD superseded INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE fetched_folders ADD top BLOB NOT NULL DEFAULT x'';
    ALTER TABLE folder_files ADD change TEXT;

    CREATE TABLE placed (
        provider TEXT NOT NULL, folder TEXT NOT NULL, top BLOB NOT NULL, path TEXT NOT NULL,
        name TEXT NOT NULL, sha256 TEXT NOT NULL, is_ours INTEGER NOT NULL, download TEXT NOT NULL,
        PRIMARY KEY (provider, folder, top, path)
    ) WITHOUT ROWID;
    INSERT OR REPLACE INTO placed
        SELECT provider, fetched.path, x'', substr(folder || '/' || name, length(place) + 2),
            substr(here, length(rtrim(here, replace(here, '/', ''))) + 1), sha256,
            arrived NOT NULL AND NOT instr(folder || name, char(65533)), download
        FROM (SELECT *, CAST(path AS TEXT) AS here FROM received)
        JOIN fetched_folders AS fetched USING (download) ORDER BY fetched.rowid;

    CREATE TABLE versions (
        id TEXT NOT NULL UNIQUE, path BLOB NOT NULL UNIQUE, origin BLOB NOT NULL,
        sha256 TEXT NOT NULL, size INTEGER NOT NULL, replaced_at REAL NOT NULL
    );

    CREATE TABLE follows (id TEXT NOT NULL UNIQUE, document TEXT NOT NULL);
    -- A file's ctime is the best guess at when it came. Its number tells apart those of one moment.
    ALTER TABLE files ADD added INTEGER NOT NULL DEFAULT 0;
    UPDATE files SET added = number + CAST(substr(stamp, length(rtrim(stamp, '0123456789')) + 1) AS INTEGER);
    CREATE INDEX files_by_addition ON files (added);
    """,
    # When we first saw each key. Those known already all count as known since the home's earliest trace.
    """
    CREATE TABLE first_seen (peer TEXT PRIMARY KEY, time REAL NOT NULL) WITHOUT ROWID;
    WITH seen (peer, time) AS (
        SELECT peer, received FROM records UNION ALL SELECT provider, min(time) FROM verdicts GROUP BY 1
    ) INSERT INTO first_seen SELECT DISTINCT peer, (SELECT min(time) FROM seen) FROM seen;
    """,
]
