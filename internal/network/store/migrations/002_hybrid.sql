-- +goose Up

-- How many of a sharing's seats, the last ones, are its owner's. Such a seat's
-- node_id is empty, but for a delegate's until the share has been collected.
ALTER TABLE sharings ADD COLUMN delegates BIGINT NOT NULL DEFAULT 0;
ALTER TABLE sharings ADD COLUMN devices BIGINT NOT NULL DEFAULT 0;

-- The sessions that create keys.
CREATE TABLE sessions (
    id         TEXT PRIMARY KEY,
    account_id TEXT NOT NULL,
    delegates  BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    key_id     TEXT NOT NULL DEFAULT '', -- from the point of no return on
    failure    TEXT, -- api.Error
    collect_by BIGINT -- set while a delegate has a share
);
CREATE INDEX sessions_by_expiry ON sessions (expires_at);
CREATE INDEX sessions_uncollected ON sessions (collect_by) WHERE collect_by IS NOT NULL;

-- What passes between a session's coordinator and a device, which may reach any
-- other. Box and key both derive from the device's token, which is not stored.
CREATE TABLE mail (
    box        {{blob}} NOT NULL,
    number     BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    sealed     {{blob}} NOT NULL,
    PRIMARY KEY (box, number)
);
CREATE INDEX mail_by_expiry ON mail (expires_at);
