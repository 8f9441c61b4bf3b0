SET GLOBAL TimeZone = 'UTC';
SET GLOBAL Calendar = 'gregorian';
-- Every file is local, and a tail's is read once. This cache would only grow.
SET GLOBAL enable_external_file_cache = false;
-- These would take answers from a file's statistics, which give the wrong sign to a least or greatest zero.
SET GLOBAL disabled_optimizers = 'statistics_propagation,row_group_pruner';
