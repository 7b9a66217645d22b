-- What a daemon stored in this format. Every later version must open it, so it is never edited.
BEGIN TRANSACTION;
CREATE TABLE accounts (
	peer TEXT NOT NULL,
	good DOUBLE NOT NULL,
	bad DOUBLE NOT NULL,
	files INTEGER NOT NULL,
	last_verdict INTEGER NOT NULL, agreement INTEGER NOT NULL DEFAULT 0,
	PRIMARY KEY (peer)
);
INSERT INTO "accounts" VALUES('32mfy7yxjtsuhbwybrwzrj2vdr6i7gmu2m2cx2i7fhhz66iml56q',11.0,2.01020408163265296153e+00,98,1,0);
INSERT INTO "accounts" VALUES('ctnx7oosq674jiilhumppxinxxmqaxs3tooxtpux5xpc4ft3j7zq',10.0,1.0,102,0,0);
CREATE TABLE ends (
	ending TEXT NOT NULL,
	term TEXT NOT NULL,
	PRIMARY KEY (ending, term)
)
 WITHOUT ROWID

;
INSERT INTO "ends" VALUES('ake','fake');
INSERT INTO "ends" VALUES('e','fake');
INSERT INTO "ends" VALUES('ke','fake');
INSERT INTO "ends" VALUES('g','ogg');
INSERT INTO "ends" VALUES('gg','ogg');
INSERT INTO "ends" VALUES('n','own');
INSERT INTO "ends" VALUES('wn','own');
INSERT INTO "ends" VALUES('g','song');
INSERT INTO "ends" VALUES('ng','song');
INSERT INTO "ends" VALUES('ong','song');
INSERT INTO "ends" VALUES('t','txt');
INSERT INTO "ends" VALUES('xt','txt');
CREATE TABLE files (
	id INTEGER NOT NULL,
	peer TEXT NOT NULL,
	name TEXT NOT NULL,
	folded TEXT NOT NULL,
	sha256 TEXT NOT NULL,
	size BIGINT NOT NULL,
	name_hash BIGINT NOT NULL, words TEXT NOT NULL DEFAULT '',
	PRIMARY KEY (id),
	UNIQUE (peer, sha256, name)
);
INSERT INTO "files" VALUES(1,'32mfy7yxjtsuhbwybrwzrj2vdr6i7gmu2m2cx2i7fhhz66iml56q','fake.ogg','fake.ogg','efe2a5c09e6d49d7eb735c9875f77404be5b887bb3f56378038968d4e3ff8198',5,109741273515255744,'/fake.ogg');
INSERT INTO "files" VALUES(2,'32mfy7yxjtsuhbwybrwzrj2vdr6i7gmu2m2cx2i7fhhz66iml56q','song.ogg','song.ogg','80f189984e5ca70287d13342f6daa0db45cba3c131c4e46dc81360f3a4c4f690',5,4320867160823755153,'/song.ogg');
INSERT INTO "files" VALUES(3,'ctnx7oosq674jiilhumppxinxxmqaxs3tooxtpux5xpc4ft3j7zq','own.txt','own.txt','3fd30542fe3f61b14bd4a4b2dc0b6fb30fa6f63ebce52dd1778aaa8c4dc02cff',4,7704450452164829477,'/own.txt');
CREATE TABLE journal (
	sequence BIGINT NOT NULL,
	kind TEXT NOT NULL,
	peer TEXT NOT NULL,
	transfer TEXT,
	value INTEGER NOT NULL,
	PRIMARY KEY (sequence)
);
INSERT INTO "journal" VALUES(1,'verdict','ctnx7oosq674jiilhumppxinxxmqaxs3tooxtpux5xpc4ft3j7zq','3826964a99f11d87d27dde95dc828284',1);
INSERT INTO "journal" VALUES(2,'verdict','ctnx7oosq674jiilhumppxinxxmqaxs3tooxtpux5xpc4ft3j7zq','936e96be8eee99df56725c6d82a3e0f1',1);
INSERT INTO "journal" VALUES(3,'correction','ctnx7oosq674jiilhumppxinxxmqaxs3tooxtpux5xpc4ft3j7zq','936e96be8eee99df56725c6d82a3e0f1',-1);
CREATE TABLE mediator (
	version INTEGER NOT NULL,
	"key" TEXT NOT NULL,
	rules TEXT NOT NULL,
	sequence BIGINT NOT NULL
, checked_at DOUBLE PRECISION);
INSERT INTO "mediator" VALUES(4,'rbzjf3kt3tzpywu7dheu26xtnr55tqha2wwgkwh5pbgag7wbkr4a','fair',3,NULL);
CREATE TABLE presence (
	peer TEXT NOT NULL,
	address TEXT,
	online_until DOUBLE NOT NULL,
	listed INTEGER NOT NULL,
	registered BOOLEAN NOT NULL,
	PRIMARY KEY (peer)
);
INSERT INTO "presence" VALUES('32mfy7yxjtsuhbwybrwzrj2vdr6i7gmu2m2cx2i7fhhz66iml56q','127.0.0.1:32955',0.0,2,1);
INSERT INTO "presence" VALUES('ctnx7oosq674jiilhumppxinxxmqaxs3tooxtpux5xpc4ft3j7zq','127.0.0.1:44079',0.0,1,1);
CREATE TABLE raters (
	provider TEXT NOT NULL,
	rater TEXT NOT NULL,
	verdict INTEGER NOT NULL, verdicts INTEGER NOT NULL DEFAULT 0, good DOUBLE PRECISION NOT NULL DEFAULT 0, bad DOUBLE PRECISION NOT NULL DEFAULT 0, counted_good DOUBLE PRECISION NOT NULL DEFAULT 0, counted_bad DOUBLE PRECISION NOT NULL DEFAULT 0,
	PRIMARY KEY (provider, rater)
)
 WITHOUT ROWID

;
INSERT INTO "raters" VALUES('32mfy7yxjtsuhbwybrwzrj2vdr6i7gmu2m2cx2i7fhhz66iml56q','ctnx7oosq674jiilhumppxinxxmqaxs3tooxtpux5xpc4ft3j7zq',-1,2,1.0,1.01020408163265296153e+00,1.0,1.01020408163265296153e+00);
CREATE TABLE terms (
	term TEXT NOT NULL,
	file BIGINT NOT NULL,
	PRIMARY KEY (term, file)
)
 WITHOUT ROWID

;
INSERT INTO "terms" VALUES('fake',1);
INSERT INTO "terms" VALUES('ogg',1);
INSERT INTO "terms" VALUES('ogg',2);
INSERT INTO "terms" VALUES('own',3);
INSERT INTO "terms" VALUES('song',2);
INSERT INTO "terms" VALUES('txt',3);
CREATE TABLE transfers (
	id TEXT NOT NULL,
	requester TEXT NOT NULL,
	provider TEXT NOT NULL,
	sha256 TEXT NOT NULL,
	brokered_at DOUBLE NOT NULL,
	accepted BOOLEAN NOT NULL,
	ended_at DOUBLE,
	received_at DOUBLE,
	open INTEGER NOT NULL,
	verdict INTEGER,
	points DOUBLE,
	unjudged INTEGER NOT NULL, jury INTEGER,
	PRIMARY KEY (id)
);
INSERT INTO "transfers" VALUES('3826964a99f11d87d27dde95dc828284','ctnx7oosq674jiilhumppxinxxmqaxs3tooxtpux5xpc4ft3j7zq','32mfy7yxjtsuhbwybrwzrj2vdr6i7gmu2m2cx2i7fhhz66iml56q','80f189984e5ca70287d13342f6daa0db45cba3c131c4e46dc81360f3a4c4f690',1.79773653836756634716e+09,1,1.79773653846077775949e+09,1.79773653846677231786e+09,0,1,1.0,1,NULL);
INSERT INTO "transfers" VALUES('936e96be8eee99df56725c6d82a3e0f1','ctnx7oosq674jiilhumppxinxxmqaxs3tooxtpux5xpc4ft3j7zq','32mfy7yxjtsuhbwybrwzrj2vdr6i7gmu2m2cx2i7fhhz66iml56q','efe2a5c09e6d49d7eb735c9875f77404be5b887bb3f56378038968d4e3ff8198',1.79773653873008847233e+09,1,1.79773653873729896551e+09,1.79773653874080705647e+09,0,-1,1.01020408163265296153e+00,1,NULL);
CREATE INDEX ix_files_sha256 ON files (sha256);
CREATE INDEX ix_files_name_hash ON files (name_hash);
CREATE INDEX transfers_unjudged ON transfers (provider) WHERE unjudged = 1;
CREATE INDEX transfers_open ON transfers (requester, open, brokered_at);
CREATE INDEX ix_ends_term ON ends (term);
COMMIT;
