package agentrt

// StoredFolders is the folders of a large briefcase that are not in memory. It has none of
// the runtime's own. Once it has failed, it seems to be empty.
type StoredFolders interface {
	// Get returns nil if there is no such folder.
	Get(folder string) []byte
	// AppendNames lists the folders, in no order. It may repeat those that are in memory.
	AppendNames([]string) []string
	// Delete is told of each folder that the briefcase deletes.
	Delete(folder string)
	Err() error
}

// SetStored has a briefcase, which is no draft, read the folders that it lacks when they are
// asked for. size is that of them all.
func (b *Briefcase) SetStored(stored StoredFolders, size int) { b.stored, b.size = stored, size }

// mustBeReadable stops a handler before it can take a folder that cannot be read for one that
// is absent. The step would not commit, but it may act outside the agent.
func (b *Briefcase) mustBeReadable() {
	for b.base != nil {
		b = b.base
	}
	if b.stored != nil && b.stored.Err() != nil {
		panic(b.stored.Err())
	}
}
