// Package agentfile writes and reads the file that holds one agent. docs/inspecting.md has
// its format.
//
// An export reads a [State], which is one moment of an agent in a store or in memory. An
// import reads the file twice: [Check] finds all that is wrong with it, and only then does
// [Contents.Import] give its parts to a site. Each holds one record at a time.
//
// Its invariant is that a site is never given a part which it could not load.
package agentfile
