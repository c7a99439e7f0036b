package system

import (
	"os"
	"path/filepath"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
)

// Fsync appends each message to a file and syncs it, with no network.
func Fsync(g *party.Group) (Rig, error) {
	writer, err := g.Start("writer")
	if err != nil {
		return nil, err
	}
	rig := &remote{writer, writer, driveFile, fileHandled, []counter{{writer, fileCounts}}}
	return rig, createFile.Do(writer, filepath.Join(writer.Dir, "log"))
}

type syncedFile struct {
	file  *os.File
	bytes int
	syncs uint64
}

var (
	createFile  = party.Define((*syncedFile).create)
	driveFile   = party.Define((*syncedFile).drive)
	fileHandled = party.Define((*syncedFile).handled)
	fileCounts  = party.Define((*syncedFile).counts)
)

func (f *syncedFile) create(path string) (_ party.None, err error) {
	f.file, err = os.Create(path)
	return party.None{}, err
}

func (f *syncedFile) drive(plan load.Plan) (load.Result, error) {
	f.bytes = plan.Bytes
	return load.Drive(f, plan, load.Receivers{}, load.Each)
}

func (f *syncedFile) Send(_ int, message load.Message, _ bool) error {
	_, err := f.file.Write(message.Body)
	return err
}

func (f *syncedFile) Await(int) error {
	f.syncs++
	return f.file.Sync()
}

func (f *syncedFile) handled(party.None) (uint64, error) {
	info, err := f.file.Stat()
	if err != nil {
		return 0, err
	}
	return uint64(info.Size()) / uint64(f.bytes), nil
}

func (f *syncedFile) counts(party.None) (Counts, error) { return Counts{Syncs: f.syncs}, nil }
