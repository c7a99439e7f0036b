package wire

import "time"

// Echo is sent straight back, to tell a busy site how long its frames wait.
type Echo struct {
	// Sent is the uptime of the sender's start Boot.
	Boot     uint64
	Sent     time.Duration
	Returned bool
}

func (v *Echo) fields(c *codec) {
	number(c, 1, &v.Boot)
	duration(c, 2, &v.Sent)
	flag(c, 3, &v.Returned)
}
