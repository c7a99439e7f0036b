package limit

// A frame of updates to a witness ends with this many, or with the one that passes this size.
const (
	Updates      = 1024
	UpdatesBytes = 256 << 10
)
