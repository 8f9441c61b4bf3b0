package lakewriter

// AsIfLarge returns a Trino writer to which every table is too large to rewrite.
func AsIfLarge(writer Writer) Writer {
	limited, _ := writer.(throughTrino)
	limited.maxRewriteBytes = 0
	return limited
}
