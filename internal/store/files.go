package store

import (
	"errors"
	"io"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// readFile returns at most limit bytes of a file.
func readFile(disk vfs.FS, name string, limit int64) ([]byte, error) {
	file, err := disk.Open(name)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(file, limit))
	return data, errors.Join(err, file.Close())
}

// replaceFile is atomic and durable.
func replaceFile(disk vfs.FS, name string, data []byte) error {
	file, err := disk.Create(name+".new", vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := disk.Rename(name+".new", name); err != nil {
		return err
	}
	return syncFolder(disk, disk.PathDir(name))
}

func syncFolder(disk vfs.FS, path string) error {
	folder, err := disk.OpenDir(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

// manifestSyncer makes the name of a new manifest, and then of its marker, durable
// at once. Pebble syncs the folder only after it has created both and removed the
// old marker, and a power cut that kept just the later steps would look like damage.
type manifestSyncer struct{ vfs.FS }

func (m manifestSyncer) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := m.FS.Create(name, category)
	if err != nil || !strings.Contains(m.PathBase(name), "MANIFEST") {
		return file, err
	}
	if err := syncFolder(m.FS, m.PathDir(name)); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

func (m manifestSyncer) Unwrap() vfs.FS { return m.FS }
