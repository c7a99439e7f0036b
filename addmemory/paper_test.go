package addmemory_test

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/fpnode/fpnode/addmemory"
)

func TestAddAgreesWithThePapersAppendix(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := anyN.Draw(t, "n")
		m, e := drawMemory(t, n), anyEntry.Draw(t, "entry")
		got, want := addmemory.Add(n, e, m), paperFirstN(n, paperInsert(e, m))
		if !slices.Equal(got, want) {
			t.Fatalf("Add(%d, %v, %v) = %v, want %v", n, e, m, got, want)
		}
	})
}

// paperInsert follows appendix A branch for branch. The empty case is printed
// there as (s,l), which means (s,n).
func paperInsert(e addmemory.Entry, q addmemory.Memory) addmemory.Memory {
	if len(q) == 0 {
		return cons(e, q)
	}
	s, n := e.Site, timestamp(e.Counter)
	s1, n1, rest := q[0].Site, timestamp(q[0].Counter), q[1:]
	if s == s1 {
		if n <= n1 {
			return q
		}
		return cons(e, rest)
	}
	if n < n1 {
		return cons(q[0], paperInsert(e, rest))
	}
	if n == n1 {
		return q
	}
	return cons(e, paperRemove(s, q))
}

func paperRemove(s addmemory.Site, q addmemory.Memory) addmemory.Memory {
	if len(q) == 0 {
		return nil
	}
	if q[0].Site == s {
		return q[1:]
	}
	return cons(q[0], paperRemove(s, q[1:]))
}

func paperFirstN(n int, q addmemory.Memory) addmemory.Memory {
	if n == 0 || len(q) == 0 {
		return nil
	}
	return cons(q[0], paperFirstN(n-1, q[1:]))
}

func cons(e addmemory.Entry, q addmemory.Memory) addmemory.Memory {
	return append(addmemory.Memory{e}, q...)
}
