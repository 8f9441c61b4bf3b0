-- Clients queue behind a lock that we wait for, so the installation gives way, and is tried again.
SET LOCAL lock_timeout = '200ms';
SET LOCAL standard_conforming_strings = on;
