package wasm

import "strings"

// LibraryFolder is where a peer's folder has its Library.
const LibraryFolder = "modules"

// FileOf is the name of a module's file.
func FileOf(kind string) string { return strings.TrimPrefix(kind, Prefix) + moduleSuffix }

// Restore adds a module that a peer has held before. It is checked when it is next loaded.
func (l *Library) Restore(module []byte) error { return l.put(KindOf(module), module) }
