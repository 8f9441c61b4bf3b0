SET GLOBAL TimeZone = 'UTC';
SET GLOBAL Calendar = 'gregorian';
-- Every file is local, and a tail's is read once. This cache would only grow.
SET GLOBAL enable_external_file_cache = false;
