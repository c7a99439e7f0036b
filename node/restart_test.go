package node

import (
	"slices"
	"strconv"
	"testing"
)

func TestAPeerThatIsAliveAfterAQuickRestartTakesASpawn(t *testing.T) {
	t.Parallel()
	a := start(t, Config{Name: "a"})
	config := Config{Name: "b", Dir: t.TempDir(), Join: a.Ticket()}
	b := start(t, config)
	awaitSettled(t, a, b)
	for i := range 8 {
		check(t, b.Close())
		b = start(t, config)
		// The site has then seen b's last frame.
		stats(t, a)
		stats(t, a)
		eventually(t, "b is alive", func() bool {
			return !slices.ContainsFunc(a.Peers(), func(p Peer) bool { return p.State != Alive })
		})
		spawn(t, a, strconv.Itoa(i), Spec{Kind: "echo", On: "b"})
	}
}
