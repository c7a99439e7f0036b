package limit

import "time"

// What a WebAssembly module may declare. Past one, it is refused before it is compiled.
const (
	ModuleBytes = 16 << 20
	// ModuleItems bounds each of its types, functions, exports and segments.
	ModuleItems   = 1 << 17
	ModuleImports = 256
	ModuleGlobals = 1024
	// TableEntries bounds its one table, which cannot grow, and all its element segments.
	TableEntries = 1 << 18

	FunctionBytes   = 1 << 20
	FunctionLocals  = 4096
	FunctionParams  = 64
	FunctionResults = 16
	// FunctionWork bounds an estimate of the compiler's work on one function, and so
	// its memory. ModuleWork bounds the sum, and so its time.
	FunctionWork = 1 << 21
	ModuleWork   = 1 << 27

	// GuestStartBytes bounds a guest's memory once it is initialised, and
	// GuestStart the time until then.
	GuestStartBytes = 32 << 20
	GuestStart      = 5 * time.Second
)

// One step of a guest. Past one of these, the step fails.
const (
	GuestMemoryBytes = 128 << 20
	// GuestStackBytes bounds an estimate of the frames of the calls under way.
	GuestStackBytes = 8 << 20
	// GuestWriteBytes bounds all that it puts and deletes, as a briefcase counts it.
	GuestWriteBytes = 128 << 20
)

// All the guests of a peer.
const (
	// A step first takes its module's memory and GuestSpareBytes out of RunningBytes,
	// and what it grows beyond that out of GrownBytes. It waits for either, within
	// its own time.
	GuestSpareBytes = 4 << 20
	RunningBytes    = 512 << 20
	GrownBytes      = 512 << 20
	// Instances kept for later steps, beyond one for each module, which counts towards
	// LoadedBytes. Past one of these, the oldest goes.
	IdleInstances     = 64
	IdleInstanceBytes = 32 << 20
	// IdleStackBytes bounds the estimate of the stack that each keeps. A larger one is freed.
	IdleStackBytes = 64 << 10
)

// A peer's modules.
const (
	// Past Modules or LibraryBytes on disk, or ModuleLoads being uploaded or
	// fetched, another is refused as overloaded. Compiled code has what the modules
	// leave of LibraryBytes, and past that the oldest is deleted.
	Modules      = 256
	LibraryBytes = 1 << 30
	ModuleLoads  = 32
	// Compilers bounds the modules that are compiled at once. The others wait.
	Compilers = 2
	// Past LoadedBytes in memory, modules that have been out of use for LoadedIdle are
	// unloaded until they are next needed.
	LoadedBytes = 512 << 20
	LoadedIdle  = time.Minute

	// A module is fetched in parts of ModulePartBytes, and within ModuleFetch.
	ModulePartBytes = 1 << 20
	ModuleFetch     = 2 * time.Minute
	// FetchRetry and CompileRetry are how long a failure is remembered.
	FetchRetry   = 3 * time.Second
	CompileRetry = time.Minute
	// ModuleGrace is how long a module that no agent uses is kept, and ModuleSweep
	// how often a peer looks for such modules.
	ModuleGrace = time.Hour
	ModuleSweep = 10 * time.Minute
)
