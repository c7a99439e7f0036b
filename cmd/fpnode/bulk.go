package main

import (
	"fmt"
	"io"
	"os"

	"golang.org/x/term"

	"github.com/fpnode/fpnode/internal/cli"
)

// bulkInput shows how much of a large binary file has been read.
type bulkInput struct {
	file *os.File
	bar  progress
}

// openInput takes "-" for standard input. The bar is full once the file has been gone through so many times.
func openInput(path, what, doing string, passes int) (_ *bulkInput, err error) {
	in := &bulkInput{file: os.Stdin}
	if path != "-" {
		if in.file, err = os.Open(path); err != nil {
			return nil, fmt.Errorf("cannot read the %s: %w", what, err)
		}
	} else if term.IsTerminal(int(os.Stdin.Fd())) {
		return nil, cli.Usagef("the %s cannot come from a terminal; name a file, or use a pipe", what)
	}
	total := -1
	switch info, err := in.file.Stat(); {
	case err != nil:
	case info.IsDir():
		_ = in.file.Close()
		return nil, fmt.Errorf("cannot read the %s: %s is a folder", what, path)
	case info.Mode().IsRegular():
		total = passes*int(info.Size()) + 1
	}
	in.bar = newByteProgress(doing, total)
	return in, nil
}

func (in *bulkInput) Read(p []byte) (int, error) { return io.TeeReader(in.file, in.bar).Read(p) }

func (in *bulkInput) Seek(offset int64, whence int) (int64, error) {
	return in.file.Seek(offset, whence)
}

func (in *bulkInput) close() {
	in.bar.close()
	_ = in.file.Close() // It was only read.
}
