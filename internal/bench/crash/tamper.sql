-- Runs the first half of a statement on the log row of one transfer, in whichever segment it is.
DO $$
BEGIN
    FOR segment IN 0..3 LOOP
        EXECUTE format($sql$%s WHERE image ^@ '(%d,r'$sql$, 'hybrid_store.log_' || segment);
    END LOOP;
END $$
