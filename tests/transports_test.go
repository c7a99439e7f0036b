package tests

import (
	"slices"
	"strings"
	"testing"
)

func TestPeersWorkOverOneTransportAlone(t *testing.T) {
	for name, listen := range map[string]string{"quic-v1": "/ip4/127.0.0.1/udp/0/quic-v1", "tcp": "/ip4/127.0.0.1/tcp/0"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := startCluster(t, 3, "--listen", listen)
			sender, host := c.peers[0], c.peers[2]
			sender.spawn("count", "counter")
			walk("count", c.peers...)
			sender.expectReply("count", "1", 1)
			host.spawn("echo", "echo")
			expectEcho(sender, "echo", largestMessage(0))

			before := host.info()
			if len(before.Addrs) != 1 || !strings.Contains(before.Addrs[0], "/"+name) {
				t.Fatalf("%s listens on %v, want only %s", host, before.Addrs, name)
			}
			// Over QUIC nothing tells the others that their connections have died.
			host.kill()
			c.restart(host)
			sender.expectReply("count", "1", 2)
			if after := host.info(); after.ID != before.ID || after.Name != before.Name || !slices.Equal(after.Addrs, before.Addrs) {
				t.Errorf("a restart turned %+v into %+v", before, after)
			}
		})
	}
}
