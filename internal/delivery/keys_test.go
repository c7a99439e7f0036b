package delivery_test

import (
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/fpnode/fpnode/internal/delivery"
	"github.com/fpnode/fpnode/internal/limit"
)

func TestKeysPastALimitGoOldestFirst(t *testing.T) {
	quarter := make([]byte, limit.KeyReplyBytes/4)
	for name, c := range map[string]struct {
		count   int
		reply   []byte
		age     time.Duration
		dropped []string
	}{
		"at the count":      {limit.Keys, nil, time.Hour, nil},
		"past the count":    {limit.Keys + 2, nil, time.Hour, []string{"0", "1"}},
		"at the bytes":      {4, quarter, time.Hour, nil},
		"past the bytes":    {6, quarter, time.Hour, []string{"0", "1"}},
		"short of lifetime": {3, nil, limit.KeyLifetime - 1, nil},
		"at the lifetime":   {3, nil, limit.KeyLifetime, []string{"0"}},
	} {
		t.Run(name, func(t *testing.T) {
			var keys delivery.Keys
			for i := c.count - 1; i >= 0; i-- {
				keys.Add(strconv.Itoa(i), delivery.Keyed{Reply: c.reply, At: epoch.Add(time.Duration(i))})
			}
			keys.Sort()
			if dropped := keys.Expire(epoch.Add(c.age)); !slices.Equal(dropped, c.dropped) || len(keys.All()) != c.count-len(dropped) {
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

func TestAKeyKeepsItsFirstReply(t *testing.T) {
	var keys delivery.Keys
	keys.Add("k", delivery.Keyed{Reply: []byte("first")})
	keys.Add("k", delivery.Keyed{Reply: []byte("second")})
	if keyed, _ := keys.Get("k"); string(keyed.Reply) != "first" || len(keys.All()) != 1 {
		t.Errorf("the keys are %v, with the reply %q", keys.All(), keyed.Reply)
	}
}
