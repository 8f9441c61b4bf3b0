package crashpoint

// A Point is a place in the proxy's work. docs/crash-gate.md says what is and is not done at each.
type Point string

// The points.
const (
	CommitDurable Point = "commit-durable"
	CommitInLake  Point = "commit-in-lake"

	LeaseClaimed Point = "lease-claimed"
	BatchRead    Point = "batch-read"
	FilesWritten Point = "files-written"
	TrinoWrote   Point = "trino-wrote"
	BatchStaged  Point = "batch-staged"
	LedgerMoved  Point = "ledger-moved"
	Published    Point = "published"

	StubsMade   Point = "stubs-made"
	RowsEvicted Point = "rows-evicted"
	ColdFetched Point = "cold-fetched"
	ColdLoaded  Point = "cold-loaded"

	SegmentSealed    Point = "segment-sealed"
	SegmentTruncated Point = "segment-truncated"

	CompactionWritten   Point = "compaction-written"
	CompactionSwapping  Point = "compaction-swapping"
	CompactionCommitted Point = "compaction-committed"

	HorizonMoved Point = "horizon-moved"
	FileExpiring Point = "file-expiring"

	DDLRunning   Point = "ddl-running"
	DDLCommitted Point = "ddl-committed"

	LoadChecked Point = "load-checked"
	LoadStaged  Point = "load-staged"
)
