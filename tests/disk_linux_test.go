package tests

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"unsafe"
)

// capFiles makes the peer's writes fail beyond a file size, as on a full disk.
func (p *peer) capFiles(bytes uint64) {
	p.t.Helper()
	limit := syscall.Rlimit{Cur: bytes, Max: bytes}
	pid := uintptr(p.process.cmd.Process.Pid)
	if _, _, errno := syscall.RawSyscall6(syscall.SYS_PRLIMIT64, pid, syscall.RLIMIT_FSIZE, uintptr(unsafe.Pointer(&limit)), 0, 0, 0); errno != 0 {
		p.t.Fatal(errno)
	}
}

func TestFullDiskStopsThePeerAndYieldsNoFalseReceipt(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 1)
	p := c.peers[0]
	p.spawn("box", "mailbox")
	p.capFiles(128 << 10)
	receipts, body := 0, strings.Repeat("x", 10_000)
	for ; p.trySend("box", body).check(http.StatusOK) == nil; receipts++ {
		if receipts == 1000 {
			t.Fatalf("%d receipts are for far more than a file can hold", receipts)
		}
	}
	p.awaitExit(1)
	if output := p.output.String(); !mentions(output, []string{"has failed", syscall.EFBIG.Error()}) {
		t.Errorf("%s did not name the cause", p)
	}

	c.restart(p)
	// The message without a receipt may have been stored, too.
	if kept := len(p.inbox("box")); receipts == 0 || kept != receipts && kept != receipts+1 {
		t.Errorf("the mailbox has %d messages, but gave %d receipts", kept, receipts)
	}
}

// diskUse counts blocks, since Pebble allocates them beyond the ends of its logs.
func (p *peer) diskUse() (bytes int64) {
	files, err := os.ReadDir(filepath.Join(p.dir, "store"))
	must(p.t, err)
	for _, file := range files {
		// It may have been deleted since.
		if info, err := file.Info(); err == nil {
			bytes += info.Sys().(*syscall.Stat_t).Blocks * 512
		}
	}
	return bytes
}

func TestAnIdlePeerGivesBackTheDiskOfTrimmedMail(t *testing.T) {
	t.Parallel()
	const messages = 40
	p := startCluster(t, 1).peers[0]
	p.spawn("box", "mailbox")
	body := make([]byte, 1<<20)
	for range messages {
		_, _ = rand.Read(body)
		p.trySend("box", string(body)).expect(http.StatusOK)
	}
	if used := p.diskUse(); used < messages<<20 {
		t.Fatalf("%d MiB of mail take only %d bytes", messages, used)
	}
	p.request("DELETE", agentPath("box", "/inbox", fmt.Sprint("through=", messages)), nil).expect(http.StatusNoContent)
	eventually(t, func() error {
		if used := p.diskUse(); used > 8<<20 {
			return fmt.Errorf("the store takes %d bytes", used)
		}
		return nil
	})
}
