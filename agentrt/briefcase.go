package agentrt

import (
	"maps"
	"slices"

	"github.com/fpnode/fpnode/internal/limit"
)

// Briefcase is an agent's state: named folders of bytes. The zero value is
// empty. A handler reaches it through its Step.
type Briefcase struct {
	// In a draft, a nil folder is one that was deleted. few has the first that it
	// changes, since most change too few to be worth a map.
	folders map[string][]byte
	few     []folderContents
	base    *Briefcase
	size    int
	// step is the last that ran on it.
	step *Step
}

type folderContents struct {
	folder   string
	contents []byte
}

const fewFolders = 4

// Get returns a folder's contents, which must not be changed, or nil if there
// is no such folder.
func (b *Briefcase) Get(folder string) []byte {
	for i := range b.few {
		if b.few[i].folder == folder {
			return b.few[i].contents
		}
	}
	contents, found := b.folders[folder]
	if !found && b.base != nil {
		return b.base.Get(folder)
	}
	return contents
}

// Set stores contents without copying them. Nil deletes the folder.
func (b *Briefcase) Set(folder string, contents []byte) { b.replace(folder, b.Get(folder), contents) }

func (b *Briefcase) replace(folder string, was, contents []byte) {
	b.size += weight(folder, contents) - weight(folder, was)
	if contents == nil && b.base == nil {
		delete(b.folders, folder)
		return
	}
	for i := range b.few {
		if b.few[i].folder == folder {
			b.few[i].contents = contents
			return
		}
	}
	if b.base != nil && len(b.few) < fewFolders {
		b.few = append(b.few, folderContents{folder, contents})
		return
	}
	if b.folders == nil {
		b.folders = map[string][]byte{}
	}
	b.folders[folder] = contents
}

func weight(folder string, contents []byte) int {
	if contents == nil {
		return 0
	}
	return len(folder) + len(contents) + limit.FolderOverhead
}

// Size is what the briefcase counts against its limit, in bytes.
func (b *Briefcase) Size() int { return b.size }

// Folders lists the names of the folders, sorted.
func (b *Briefcase) Folders() []string {
	var names []string
	for layer := b; layer != nil; layer = layer.base {
		names = slices.AppendSeq(names, maps.Keys(layer.folders))
		for _, f := range layer.few {
			names = append(names, f.folder)
		}
	}
	slices.Sort(names)
	if b.base == nil {
		return names
	}
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return b.Get(name) == nil })
}

// Clone returns a briefcase with the same contents. b must not be a draft.
func (b *Briefcase) Clone() *Briefcase {
	return &Briefcase{folders: maps.Clone(b.folders), size: b.size}
}

// Draft returns a briefcase that reads through to b and keeps its own changes
// apart. While it is in use, b may be read but not changed.
func (b *Briefcase) Draft() *Briefcase { return &Briefcase{base: b, size: b.size} }

// Commit applies a draft's changes to the briefcase that it came from, and
// lists the folders that changed, in no order.
func (b *Briefcase) Commit() []string {
	changed := make([]string, 0, len(b.few)+len(b.folders))
	for _, f := range b.few {
		b.base.Set(f.folder, f.contents)
		changed = append(changed, f.folder)
	}
	for folder, contents := range b.folders {
		b.base.Set(folder, contents)
		changed = append(changed, folder)
	}
	b.few, b.folders = nil, nil
	return changed
}
