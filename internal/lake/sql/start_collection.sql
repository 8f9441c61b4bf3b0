UPDATE hybrid_catalog.collection SET started_at = now() WHERE now() - $1::interval > started_at OR now() < started_at
