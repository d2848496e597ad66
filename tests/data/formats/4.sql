-- A database of format 4. Never edit this after a release: add a migration and the next format's file.
CREATE TABLE format AS SELECT 4 AS version;
CREATE TABLE batches (dataset VARCHAR, "batch" INTEGER, "file" VARCHAR, "sha256" VARCHAR, "content" VARCHAR,
    "layout" VARCHAR, "ingested_at" TIMESTAMP, "rows" BIGINT, "last_day" DATE, "known_through" DATE);
CREATE TABLE rejected (dataset VARCHAR, "file" VARCHAR, "row" BIGINT, "reason" VARCHAR, "batch" INTEGER);
CREATE TABLE actuals_versions (dataset VARCHAR, "unique_id" VARCHAR, "ds" DATE, "y" DOUBLE, "batch" INTEGER,
    "replaced_by" INTEGER);
CREATE TABLE readings_versions (dataset VARCHAR, "unique_id" VARCHAR, "ds" DATE, "moment" TIMESTAMP, "y"
    DOUBLE, "batch" INTEGER, "replaced_by" INTEGER);
CREATE TABLE bookings_versions (dataset VARCHAR, "unique_id" VARCHAR, "ds" DATE, "booked_on" DATE,
    "cancelled_on" DATE, "no_show" BOOLEAN, "guests" DOUBLE, "price" DOUBLE, "booking_id" VARCHAR, "nights"
    INTEGER, "rooms" DOUBLE, "revenue" DOUBLE, "batch" INTEGER, "replaced_by" INTEGER);
CREATE TABLE snapshots_versions (dataset VARCHAR, "unique_id" VARCHAR, "ds" DATE, "as_of" DATE, "guests"
    DOUBLE, "bookings" DOUBLE, "batch" INTEGER, "replaced_by" INTEGER);
CREATE TABLE groups_versions (dataset VARCHAR, "unique_id" VARCHAR, "group_name" VARCHAR, "batch" INTEGER,
    "replaced_by" INTEGER);
CREATE TABLE known_ahead_versions (dataset VARCHAR, "unique_id" VARCHAR, "ds" DATE, "name" VARCHAR, "value"
    DOUBLE, "batch" INTEGER, "replaced_by" INTEGER);
CREATE TABLE outside_forecasts_versions (dataset VARCHAR, "unique_id" VARCHAR, "ds" DATE, "cutoff" DATE,
    "model" VARCHAR, "forecast" DOUBLE, "batch" INTEGER, "replaced_by" INTEGER);
CREATE TABLE capacities_versions (dataset VARCHAR, "unique_id" VARCHAR, "capacity" DOUBLE, "batch" INTEGER,
    "replaced_by" INTEGER);
CREATE TABLE daily_capacities_versions (dataset VARCHAR, "unique_id" VARCHAR, "ds" DATE, "capacity" DOUBLE,
    "batch" INTEGER, "replaced_by" INTEGER);
CREATE TABLE events_versions (dataset VARCHAR, "ds" DATE, "event" VARCHAR, "batch" INTEGER, "replaced_by"
    INTEGER);
CREATE TABLE plans_versions (dataset VARCHAR, "unique_id" VARCHAR, "start_date" DATE, "end_date" DATE, "plan"
    VARCHAR, "amount" DOUBLE, "note" VARCHAR, "known_on" DATE, "withdrawn_on" DATE, "received_at" TIMESTAMP,
    "batch" INTEGER, "replaced_by" INTEGER);
CREATE TABLE scores (dataset VARCHAR, "unique_id" VARCHAR, "cutoff" DATE, "ds" DATE, "lead" SMALLINT, "y"
    FLOAT, "q05" FLOAT, "q50" FLOAT, "q95" FLOAT, "crps" FLOAT, "naive_error" FLOAT, "pit" FLOAT);
CREATE TABLE overrides (dataset VARCHAR, "unique_id" VARCHAR, "cutoff" DATE, "ds" DATE, "lead" SMALLINT, "y"
    FLOAT, "forecast" FLOAT, "model_forecast" FLOAT);
CREATE TABLE leaderboard (dataset VARCHAR, "cutoff" DATE, "model" VARCHAR, "leads" VARCHAR, "mae" DOUBLE,
    "relative_mae" DOUBLE, "weight" DOUBLE, "days" SMALLINT, "warm_up_days" SMALLINT, "share_forecast" DOUBLE,
    "coverage" DOUBLE);
CREATE TABLE evidence (dataset VARCHAR, "cutoff" DATE, "unique_id" VARCHAR, "log_capital" FLOAT,
    "log_threshold" FLOAT);
CREATE TABLE alarms (dataset VARCHAR, "cutoff" DATE, "scope" VARCHAR, "unique_id" VARCHAR, "kind" VARCHAR,
    "detector" VARCHAR, "evidence" DOUBLE, "message" VARCHAR, "since" DATE, "size" DOUBLE);
CREATE TABLE closures (dataset VARCHAR, "cutoff" DATE, "unique_id" VARCHAR, "kind" VARCHAR, "opened" DATE,
    "detector" VARCHAR, "message" VARCHAR);
CREATE TABLE acknowledgements (dataset VARCHAR, "cutoff" DATE, "unique_id" VARCHAR, "kind" VARCHAR, "detector"
    VARCHAR, "opened" DATE, "expected_until" DATE, "reason" VARCHAR, "message" VARCHAR);
CREATE TABLE actions (dataset VARCHAR, "cutoff" DATE, "unique_id" VARCHAR, "action" VARCHAR, "reason" VARCHAR,
    "outcome" VARCHAR, "loss_before" DOUBLE, "loss_after" DOUBLE, "trial_days" SMALLINT, "fits" INTEGER,
    "model_version" INTEGER);
CREATE TABLE predicted_errors (dataset VARCHAR, "unique_id" VARCHAR, "cutoff" DATE, "model" VARCHAR,
    "predicted_smape" FLOAT, "sd" FLOAT, "low" FLOAT, "high" FLOAT);
CREATE TABLE realised_errors (dataset VARCHAR, "unique_id" VARCHAR, "cutoff" DATE, "model" VARCHAR,
    "predicted_smape" FLOAT, "smape" FLOAT);
CREATE TABLE heads (dataset VARCHAR, "head" VARCHAR);
CREATE TABLE nights (dataset VARCHAR, "cutoff" DATE, "model_version" INTEGER, "ran_at" TIMESTAMP, "batch"
    INTEGER);
CREATE TABLE models (dataset VARCHAR, "role" VARCHAR, "version" INTEGER, "cutoff" DATE, "promoted" BOOLEAN,
    "reason" VARCHAR, "token" VARCHAR, "files" INTEGER);
CREATE TABLE watermarks (dataset VARCHAR, "source" VARCHAR, "item" VARCHAR, "mark" VARCHAR);
CREATE TABLE journal (dataset VARCHAR, "entry" BIGINT, "target" VARCHAR, "payload" VARCHAR, "error" VARCHAR);
CREATE TABLE pending_alarms (dataset VARCHAR, "alarm" VARCHAR);
CREATE TABLE kept_rows (dataset VARCHAR, batch INTEGER, circumstances VARCHAR, parquet BLOB);
CREATE TABLE undone (dataset VARCHAR, batch INTEGER, file VARCHAR, sha256 VARCHAR,
    ingested_at TIMESTAMP, undone_at TIMESTAMP);
CREATE TABLE renames (dataset VARCHAR, old VARCHAR, new VARCHAR, dropped VARCHAR, batch INTEGER);
CREATE TABLE erased (dataset VARCHAR, pseudonym VARCHAR);
CREATE TABLE withdrawn_nights (dataset VARCHAR, cutoff DATE, issue INTEGER, model_version INTEGER,
    ran_at TIMESTAMP, withdrawn_at TIMESTAMP, reason VARCHAR);
CREATE TABLE by_hand (dataset VARCHAR, cutoff DATE, work VARCHAR);
ALTER TABLE nights ADD COLUMN corrected INTEGER;
ALTER TABLE nights ADD COLUMN renames INTEGER;
ALTER TABLE models ADD COLUMN withdrawn BOOLEAN;
CREATE VIEW actuals AS SELECT dataset, unique_id, ds, y FROM actuals_versions WHERE replaced_by IS NULL;
CREATE VIEW readings AS SELECT dataset, unique_id, ds, moment, y FROM readings_versions WHERE replaced_by IS
    NULL;
CREATE VIEW bookings AS SELECT dataset, unique_id, ds, booked_on, cancelled_on, no_show, guests, price,
    booking_id, nights, rooms, revenue FROM bookings_versions WHERE replaced_by IS NULL;
CREATE VIEW snapshots AS SELECT dataset, unique_id, ds, as_of, guests, bookings FROM snapshots_versions WHERE
    replaced_by IS NULL;
CREATE VIEW groups AS SELECT dataset, unique_id, group_name FROM groups_versions WHERE replaced_by IS NULL;
CREATE VIEW known_ahead AS SELECT dataset, unique_id, ds, name, value FROM known_ahead_versions WHERE
    replaced_by IS NULL;
CREATE VIEW outside_forecasts AS SELECT dataset, unique_id, ds, cutoff, model, forecast FROM
    outside_forecasts_versions WHERE replaced_by IS NULL;
CREATE VIEW capacities AS SELECT dataset, unique_id, capacity FROM capacities_versions WHERE replaced_by IS
    NULL;
CREATE VIEW daily_capacities AS SELECT dataset, unique_id, ds, capacity FROM daily_capacities_versions WHERE
    replaced_by IS NULL;
CREATE VIEW events AS SELECT dataset, ds, event FROM events_versions WHERE replaced_by IS NULL;
CREATE VIEW plans AS SELECT dataset, unique_id, start_date, end_date, plan, amount, note, known_on,
    withdrawn_on, received_at FROM plans_versions WHERE replaced_by IS NULL;
CREATE VIEW actuals_history AS SELECT v.dataset, v.unique_id, v.ds, v.y, came.file, came.known_through,
    came.ingested_at AS known_from, went.ingested_at AS known_until FROM actuals_versions v JOIN batches came
    ON came.batch = v.batch LEFT JOIN batches went ON went.batch = v.replaced_by;
CREATE VIEW plans_history AS SELECT v.* EXCLUDE (batch, replaced_by), came.file, went.ingested_at AS
    known_until FROM plans_versions v JOIN batches came ON came.batch = v.batch LEFT JOIN batches went ON
    went.batch = v.replaced_by;
INSERT INTO actuals_versions VALUES ('main', 'north', '2024-01-01', 10, 1, 2),
    ('main', 'north', '2024-01-01', 12, 2, NULL);
