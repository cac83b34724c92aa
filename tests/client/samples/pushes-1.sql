BEGIN TRANSACTION;
CREATE TABLE clues (
    model TEXT, clue TEXT, id TEXT, PRIMARY KEY (model, clue, id)) WITHOUT ROWID;
INSERT INTO "clues" VALUES('''${model}''','''${directory}/rows.csv''','9dd50b63b57e4405829205bf1e321f53');
INSERT INTO "clues" VALUES('''${model}''','df371fc0b86b36685404056fa90f2e2531161b313287f7df1f1d41a3503bf4ea','9dd50b63b57e4405829205bf1e321f53');
CREATE TABLE pushes (
    id TEXT PRIMARY KEY, generation TEXT, n_rows INTEGER, updated REAL, entry TEXT);
INSERT INTO "pushes" VALUES('9dd50b63b57e4405829205bf1e321f53','${generation}',3,1.7978348036302902698e+09,'{"id":"9dd50b63b57e4405829205bf1e321f53","url":"http://127.0.0.1:12013","generation":"${generation}","opening":{"size":86,"digest":"df371fc0b86b36685404056fa90f2e2531161b313287f7df1f1d41a3503bf4ea","sample":[677535884,232112481,1639754035],"sheet":null},"again":false,"ended":true,"stored":{"offset":86,"digest":"3604ef7b2e66d89b36f710c67c6d22e97584c71c7f4e868bb2e18ca26c7d5b88"},"n_rows":3,"model_rows":3,"pending":null,"pending_since":1797834803.5868788}');
CREATE INDEX pushes_by_generation ON pushes (generation);
COMMIT;
