SELECT name, location, noted_at, coalesce(orphaned_at, noted_at) > now() - $1::interval,
       ARRAY(SELECT database FROM hybrid_catalog.folder_users WHERE folder = name)
FROM hybrid_catalog.folders WHERE server = (SELECT system_identifier FROM pg_control_system())
