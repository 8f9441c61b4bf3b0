-- The time-out frees the lock if the proxy that holds it freezes.
SELECT set_config('idle_in_transaction_session_timeout', '10s', true), set_config('hybrid.publishing', $1, true),
    pg_advisory_xact_lock(hashtext('hybrid_catalog.publish'), hashtext($1))
