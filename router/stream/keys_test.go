package stream_test

import (
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/router/stream"
)

var bounds = limit.Bounds{Keys: 5, KeyReplyBytes: 8}

func someKeys(count int, reply string) *stream.Keys {
	var keys stream.Keys
	var unsorted stream.UnsortedKeys
	for i := count - 1; i >= 0; i-- {
		unsorted.Add(strconv.Itoa(i), &stream.Keyed{Reply: []byte(reply), At: epoch.Add(time.Duration(i))})
	}
	for unsorted.MoveOldest(&keys) {
	}
	return &keys
}

func TestKeysGoOldestFirstAndNeverWithinTheirGuard(t *testing.T) {
	for name, c := range map[string]struct {
		count   int
		age     time.Duration
		dropped []string
	}{
		"at the count":           {5, time.Hour, nil},
		"past the count":         {7, time.Hour, []string{"0", "1"}},
		"past it, but too young": {7, limit.KeyGuard - 1, nil},
		"short of lifetime":      {3, limit.KeyLifetime - 1, nil},
		"at the lifetime":        {3, limit.KeyLifetime, []string{"0"}},
	} {
		t.Run(name, func(t *testing.T) {
			keys := someKeys(c.count, "")
			if dropped := keys.Expire(epoch.Add(c.age), &bounds); !slices.Equal(dropped, c.dropped) || len(keys.All()) != c.count-len(dropped) {
				t.Fatalf("dropped %v and kept %d of %d, want %v dropped", dropped, len(keys.All()), c.count, c.dropped)
			}
			for i := range c.count {
				if _, found := keys.Get(strconv.Itoa(i)); found != (i >= len(c.dropped)) {
					t.Fatalf("key %d is found: %t", i, found)
				}
			}
		})
	}
}

func TestANewKeyIsAdmittedOnlyInPlaceOfAnOldOne(t *testing.T) {
	for _, c := range []struct {
		count, unset int
		age          time.Duration
		admitted     bool
	}{
		{4, 0, 0, true}, {4, 1, 0, false}, {5, 0, limit.KeyGuard - 1, false},
		{5, 0, limit.KeyGuard, true}, {5, 1, limit.KeyGuard, false}, {5, 5, time.Hour, false},
	} {
		if got := someKeys(c.count, "").Admits(epoch.Add(c.age), c.unset, &bounds); got != c.admitted {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestAKeyOutlastsItsReply(t *testing.T) {
	keys := someKeys(4, "1234")
	if changed := keys.Expire(epoch, &bounds); !slices.Equal(changed, []string{"0", "1"}) {
		t.Errorf("changed %v", changed)
	}
	for i, reply := range []string{"", "", "1234", "1234"} {
		if keyed, found := keys.Get(strconv.Itoa(i)); !found || string(keyed.Reply) != reply || keyed.ReplyDropped != (reply == "") {
			t.Errorf("key %d is %+v, %v", i, keyed, found)
		}
	}
}
