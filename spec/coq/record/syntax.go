package main

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
)

// birth is the one birth that the proof is about.
const birth = 1

// counter is the Go counter that a Coq counter stands for.
func counter(moves int) addmemory.Counter {
	if moves == 0 {
		return addmemory.Counter{}
	}
	return addmemory.Counter{Birth: birth, Moves: uint64(moves)}
}

// term is Coq source.
type term string

// apply writes a Coq function or constructor with its arguments.
func apply(head string, arguments ...any) term {
	words := []string{head}
	for _, argument := range arguments {
		words = append(words, string(coq(argument)))
	}
	return term("(" + strings.Join(words, " ") + ")")
}

func list[T any](values []T, separator string) term {
	items := make([]string, len(values))
	for i, value := range values {
		items[i] = string(coq(value))
	}
	return term("[" + strings.Join(items, separator) + "]")
}

// coq writes a Go value as its counterpart in the proof.
func coq(value any) term {
	switch v := value.(type) {
	case term:
		return v
	case bool, int, addmemory.Site:
		return term(fmt.Sprint(v))
	case addmemory.Counter:
		if v != counter(int(v.Moves)) {
			panic(fmt.Sprintf("counter %+v has left the first birth and epoch", v))
		}
		return term(strconv.FormatUint(v.Moves, 10))
	case addmemory.Entry:
		return "(" + coq(v.Site) + " @ " + coq(v.Counter) + ")"
	case addmemory.Memory:
		return list(v, "; ")
	case []addmemory.Site:
		return list(v, "; ")
	case directory.Migration:
		return apply("Migration", v.From, v.Memory)
	case directory.Tables:
		return apply("Tables", v.Present, v.Mob, v.Loc, v.Pres, v.Ack)
	default:
		panic(fmt.Sprintf("the proof has no counterpart of %T", value))
	}
}
