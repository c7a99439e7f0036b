package wasm

import (
	"crypto/sha256"
	"encoding/binary"
	"math/rand/v2"
	"time"
)

// wasiModule is the system interface that compilers expect. Here it has no files,
// sockets, arguments or environment, and nothing in it differs between peers.
const wasiModule = "wasi_snapshot_preview1"

// Its results.
const (
	success    = 0
	badFile    = 8
	badRequest = 28
)

const (
	stdout, stderr = 1, 2
	wallClock      = 0
	// clockTick is what each look at the monotonic clock adds, so that a guest which
	// watches it comes to an end.
	clockTick = time.Microsecond
	// longestSleep keeps the clocks from overflowing.
	longestSleep = 24 * time.Hour
	// mostVectors bounds the buffers of one write and the events of one poll.
	mostVectors = 1024
)

var little = binary.LittleEndian

// fileFunctions has the parameters of those that need a file or a socket.
var fileFunctions = map[string]string{
	"fd_advise": "iIIi", "fd_allocate": "iII", "fd_close": "i", "fd_datasync": "i", "fd_fdstat_get": "ii",
	"fd_fdstat_set_flags": "ii", "fd_fdstat_set_rights": "iII", "fd_filestat_get": "ii", "fd_filestat_set_size": "iI",
	"fd_filestat_set_times": "iIIi", "fd_pread": "iiiIi", "fd_prestat_get": "ii", "fd_prestat_dir_name": "iii",
	"fd_pwrite": "iiiIi", "fd_read": "iiii", "fd_readdir": "iiiIi", "fd_renumber": "ii", "fd_seek": "iIii",
	"fd_sync": "i", "fd_tell": "ii", "path_create_directory": "iii", "path_filestat_get": "iiiii",
	"path_filestat_set_times": "iiiiIIi", "path_link": "iiiiiii", "path_open": "iiiiiIIii", "path_readlink": "iiiiii",
	"path_remove_directory": "iii", "path_rename": "iiiiii", "path_symlink": "iiiii", "path_unlink_file": "iii",
	"sock_accept": "iii", "sock_recv": "iiiiii", "sock_send": "iiiii", "sock_shutdown": "ii",
}

func wasiFunctions() map[string]hostFunction {
	system := func(params string, run func(*call, []uint64) uint64) hostFunction {
		return hostFunction{typed(params, "i"), func(c *call, s []uint64) { s[0] = run(c, s) }}
	}
	always := func(params string, result uint64) hostFunction {
		return system(params, func(*call, []uint64) uint64 { return result })
	}
	functions := map[string]hostFunction{
		"args_get":          always("ii", success),
		"args_sizes_get":    system("ii", (*call).countNone),
		"environ_get":       always("ii", success),
		"environ_sizes_get": system("ii", (*call).countNone),
		"clock_res_get":     system("ii", (*call).clockResolution),
		"clock_time_get":    system("iIi", (*call).clockTime),
		"fd_write":          system("iiii", (*call).writeFile),
		"poll_oneoff":       system("iiii", (*call).poll),
		"random_get":        system("ii", (*call).fillRandom),
		"sched_yield":       always("", success),
		"proc_raise":        always("i", badRequest),
		"proc_exit": {typed("i", ""), func(c *call, s []uint64) {
			c.stop(c.withOutput("the guest exited with status %d", uint32(s[0])))
		}},
	}
	for name, params := range fileFunctions {
		functions[name] = always(params, badFile)
	}
	return functions
}

func (c *call) countNone(s []uint64) uint64 {
	clear(c.view(s[0], 4))
	clear(c.view(s[1], 4))
	return success
}

func (c *call) clockResolution(s []uint64) uint64 {
	little.PutUint64(c.view(s[1], 8), uint64(clockTick))
	return success
}

func (c *call) clockTime(s []uint64) uint64 {
	c.elapsed += clockTick
	little.PutUint64(c.view(s[2], 8), uint64(c.clock(uint32(s[0]))))
	return success
}

func (c *call) clock(id uint32) time.Duration {
	switch {
	case id != wallClock:
		return c.elapsed
	case c.step == nil:
		return c.slept
	}
	return time.Duration(c.step.Now().UnixNano()) + c.slept
}

// fillRandom draws from a stream apart from that of Step.Rand.
func (c *call) fillRandom(s []uint64) uint64 {
	if c.random == nil {
		seed := wasiModule
		if c.step != nil {
			seed += c.step.ID()
		}
		c.random = rand.NewChaCha8(sha256.Sum256([]byte(seed)))
	}
	_, _ = c.random.Read(c.view(s[0], s[1])) // It never fails.
	return success
}

func (c *call) writeFile(s []uint64) uint64 {
	const vectorBytes = 8
	file, count := uint32(s[0]), uint64(uint32(s[2]))
	if file != stdout && file != stderr {
		return badFile
	}
	written := uint32(0)
	for vectors := c.view(s[1], vectorBytes*min(count, mostVectors)); len(vectors) > 0; vectors = vectors[vectorBytes:] {
		c.checkTime()
		output := c.view(uint64(little.Uint32(vectors)), uint64(little.Uint32(vectors[4:])))
		c.print(output, file == stderr)
		written += uint32(len(output))
	}
	little.PutUint32(c.view(s[3], 4), written)
	return success
}

// poll reports the first event at once. If that is a time, the clocks jump to it.
func (c *call) poll(s []uint64) uint64 {
	const subscriptionBytes, eventBytes, clockEvent, absolute = 48, 32, 0, 1
	count := uint64(uint32(s[2]))
	if count == 0 || count > mostVectors {
		return badRequest
	}
	var first []byte
	var soonest time.Duration
	for all := c.view(s[0], count*subscriptionBytes); len(all) > 0; all = all[subscriptionBytes:] {
		var wait time.Duration
		if all[8] == clockEvent {
			if wait = time.Duration(min(little.Uint64(all[24:]), 1<<62)); all[40]&absolute != 0 {
				wait -= c.clock(little.Uint32(all[16:]))
			}
		}
		if first == nil || wait < soonest {
			first, soonest = all, wait
		}
	}
	soonest = min(max(soonest, 0), longestSleep)
	c.elapsed, c.slept = c.elapsed+soonest, c.slept+soonest

	var event [eventBytes]byte
	copy(event[:8], first)
	if event[10] = first[8]; first[8] != clockEvent {
		event[8] = badFile
	}
	copy(c.view(s[1], eventBytes), event[:])
	little.PutUint32(c.view(s[3], 4), 1)
	return success
}
