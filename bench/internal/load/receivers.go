package load

import (
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
)

// Receivers says whom the messages are for. The zero value is one receiver.
type Receivers struct {
	Count int
	// Skewed picks them by Zipf's law, and not in turn.
	Skewed bool
	// Varied gives them names of many lengths, and bodies of many sizes.
	Varied bool
}

const (
	// Skew is the exponent of a skewed choice.
	Skew = 1.1
	// Spread is how many times smaller or larger than the plan's a varied body can be.
	Spread = 16
	// MostPadding is how much longer a varied name can be.
	MostPadding = 100

	// scriptLength is about how many messages go by before they repeat.
	scriptLength = 1 << 16
	// poolBytes is far more than a store compresses at once, so that no two bodies
	// in one of its blocks are likely to overlap.
	poolBytes = 256 << 10
)

// Name is the plain name of the receiver with an index.
func Name(index int) string { return "agent/" + strconv.Itoa(index) }

// Names has each receiver's name, which is the same in every process.
func (r Receivers) Names() []string {
	random := rand.New(rand.NewPCG(1, 1))
	names := make([]string, max(1, r.Count))
	for i := range names {
		names[i] = Name(i)
		if r.Varied {
			var padding strings.Builder
			for range random.IntN(MostPadding + 1) {
				padding.WriteByte('a' + byte(random.IntN(26)))
			}
			names[i] = padding.String() + names[i]
		}
	}
	return names
}

// Message is a body, which never changes, for the receiver with an index.
type Message struct {
	To   int
	Body []byte
}

// script returns messages to send round and round. Every system gets the same
// receivers and sizes, and none pays for choosing them.
func (r Receivers) script(bytes int) []Message {
	count := max(1, r.Count)
	random := rand.New(rand.NewPCG(2, 2))
	zipf := rand.NewZipf(random, Skew, 1, uint64(count-1))
	largest := bytes
	if r.Varied {
		largest *= Spread
	}
	pool := Body(poolBytes + largest)
	script := make([]Message, count*max(1, scriptLength/count))
	for i := range script {
		to, size := i%count, bytes
		if r.Skewed {
			to = int(zipf.Uint64())
		}
		if r.Varied {
			size = int(float64(bytes) * math.Pow(Spread, 2*random.Float64()-1))
		}
		script[i] = Message{to, pool[random.IntN(poolBytes):][:size:size]}
	}
	return script
}
