SET GLOBAL TimeZone = 'UTC';
SET GLOBAL Calendar = 'gregorian';
-- A lake file never changes.
SET GLOBAL parquet_metadata_cache = true;
