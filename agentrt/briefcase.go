package agentrt

import (
	"maps"
	"slices"

	"github.com/fpnode/fpnode/internal/limit"
)

// Briefcase is an agent's state: named folders of bytes. The zero value is
// empty. A handler reaches it through its Step.
type Briefcase struct {
	// The first folders are in few, since most agents and drafts have too few to be worth
	// a map. In a draft, a nil folder is one that was deleted.
	count   int
	size    int
	base    *Briefcase
	folders map[string][]byte
	few     [fewFolders]folderContents
	// stored, if set, has the folders that are not in memory.
	stored StoredFolders
	// step is the last that ran on it.
	step *stepState
}

type folderContents struct {
	folder   string
	contents []byte
}

const fewFolders = 4

// index is a folder's place in few, or -1.
func (b *Briefcase) index(folder string) int {
	for i := range b.count {
		if b.few[i].folder == folder {
			return i
		}
	}
	return -1
}

// Get returns a folder's contents, which must not be changed, or nil if there
// is no such folder.
func (b *Briefcase) Get(folder string) []byte {
	if i := b.index(folder); i >= 0 {
		return b.few[i].contents
	}
	switch contents, found := b.folders[folder]; {
	case found:
		return contents
	case b.base != nil:
		return b.base.Get(folder)
	case b.stored != nil && !reserved(folder):
		return b.stored.Get(folder)
	default:
		return nil
	}
}

// reserved reports whether a folder is the runtime's, which a handler never sees.
func reserved(folder string) bool { return folder != "" && folder[0] == 0 }

// Set stores contents without copying them. Nil deletes the folder.
func (b *Briefcase) Set(folder string, contents []byte) { b.replace(folder, b.Get(folder), contents) }

func (b *Briefcase) replace(folder string, was, contents []byte) {
	b.size += FolderSize(folder, contents) - FolderSize(folder, was)
	b.put(folder, contents)
}

// put leaves the size to its caller.
func (b *Briefcase) put(folder string, contents []byte) {
	gone := contents == nil && b.base == nil
	if gone && b.stored != nil {
		b.stored.Delete(folder)
	}
	switch i := b.index(folder); {
	case gone && i >= 0:
		b.count--
		b.few[i], b.few[b.count] = b.few[b.count], folderContents{}
	case gone:
		delete(b.folders, folder)
	case i >= 0:
		b.few[i].contents = contents
	case b.folders != nil:
		b.folders[folder] = contents
	case b.count < fewFolders:
		b.few[b.count] = folderContents{folder, contents}
		b.count++
	default:
		b.folders = map[string][]byte{folder: contents}
	}
}

// FolderSize is what a folder adds to [Briefcase.Size].
func FolderSize(folder string, contents []byte) int {
	if contents == nil {
		return 0
	}
	return len(folder) + len(contents) + limit.FolderOverhead
}

// Size is what the briefcase counts against its limit, in bytes.
func (b *Briefcase) Size() int { return b.size }

// Folders lists the names of the folders, sorted.
func (b *Briefcase) Folders() []string {
	names := b.InMemory()
	if b.base != nil {
		names = append(names, b.base.Folders()...)
	} else if b.stored != nil {
		names = b.stored.AppendNames(names)
	}
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), b.deletes)
}

// InMemory lists, in no order, the folders that are neither a base's nor only in the store.
func (b *Briefcase) InMemory() []string {
	names := slices.AppendSeq(make([]string, 0, b.count+len(b.folders)), maps.Keys(b.folders))
	for _, f := range b.few[:b.count] {
		names = append(names, f.folder)
	}
	return names
}

// deletes reports whether a draft has deleted a folder.
func (b *Briefcase) deletes(folder string) bool {
	if i := b.index(folder); i >= 0 {
		return b.few[i].contents == nil
	}
	contents, found := b.folders[folder]
	return found && contents == nil
}

// Clone returns a briefcase with the same contents. b must not be a draft.
func (b *Briefcase) Clone() *Briefcase {
	return &Briefcase{count: b.count, few: b.few, folders: maps.Clone(b.folders), size: b.size, stored: b.stored}
}

// Draft returns a briefcase that reads through to b and keeps its own changes
// apart. While it is in use, b may be read but not changed.
func (b *Briefcase) Draft() *Briefcase { return new(Briefcase).DraftOf(b) }

// DraftOf makes an empty briefcase into a draft of another, and returns it.
func (b *Briefcase) DraftOf(base *Briefcase) *Briefcase {
	b.base, b.size = base, base.size
	return b
}

// Commit applies a draft's changes to the briefcase that it came from, and
// lists the folders that changed, in no order.
func (b *Briefcase) Commit() (changed []string) {
	b.CommitEach(func(folder string, _ []byte) { changed = append(changed, folder) })
	return changed
}

// CommitEach is Commit, and tells of each folder as it goes.
func (b *Briefcase) CommitEach(changed func(folder string, contents []byte)) {
	for _, f := range b.few[:b.count] {
		b.base.put(f.folder, f.contents)
		changed(f.folder, f.contents)
	}
	for folder, contents := range b.folders {
		b.base.put(folder, contents)
		changed(folder, contents)
	}
	b.base.size = b.size
	b.count, b.few, b.folders = 0, [fewFolders]folderContents{}, nil
}
