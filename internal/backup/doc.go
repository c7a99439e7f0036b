// Package backup writes and reads the archive of a whole cluster. docs/backup.md has its
// format, and package admin takes the snapshots that go into it.
//
// An archive is a tar file whose entries come in one fixed order: the [Manifest], the
// modules, each peer's records, and a checksum of all that. Both directions stream, and hold
// one module, one piece or one record at a time.
//
// Its invariant is that [Read] succeeds only on an archive that is whole. No name of an
// entry is ever used as a path: it is only compared with the one that must come next.
package backup
