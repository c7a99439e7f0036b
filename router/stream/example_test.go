package stream_test

import (
	"fmt"
	"time"

	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// The second message overtakes the first, which then arrives twice.
func Example() {
	now := time.Unix(1, 0)
	var out stream.Outbox
	out.Bind(router.Stream{Opened: uint64(now.UnixNano())}, 1)
	send := func(body string) *router.Batch {
		out.Push(&stream.Pending{Message: router.Message{Body: []byte(body)}})
		b := &router.Batch{Stream: out.Stream, Low: out.Low()}
		out.Take(b)
		return b
	}
	first, second := send("hello"), send("world")

	in := stream.Inbox{Changed: func(router.Stream, uint64) {}}
	for _, b := range []*router.Batch{second, first, first} {
		_, repeats := in.Admit(b, now)
		fmt.Printf("%s arrives: %d waiting, %d dropped\n", b.Messages[0].Body, in.Count(router.Steps), repeats)
	}
	for in.Count(router.Steps) > 0 {
		m := in.Waiting(router.Steps)[0].Messages[0]
		fmt.Printf("%s runs\n", m.Body)
		in.Finish(router.Steps, []router.Result{{Seq: m.Seq}}, now)
		out.Remove(out.Find(m.Seq)) // as the receipt would
	}
	fmt.Println(len(out.Queue()), "unfinished")
	// Output:
	// world arrives: 0 waiting, 0 dropped
	// hello arrives: 2 waiting, 0 dropped
	// hello arrives: 2 waiting, 1 dropped
	// hello runs
	// world runs
	// 0 unfinished
}
