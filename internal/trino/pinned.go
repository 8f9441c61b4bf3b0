package trino

// pinnedProperties are the session properties that go with every query. They override those of the coordinator's URL,
// because the right answer depends on them.
var pinnedProperties = map[string]string{}
