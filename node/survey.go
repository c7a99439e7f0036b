package node

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"encoding/gob"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/transport"
)

// Page selects a part of a list.
type Page struct {
	// Limit is the most items to return. Zero means 1,000, and it is cut to 10,000.
	Limit int
	// Cursor is the Next of the page before, or empty for the first.
	Cursor string
}

// question asks one peer for the start of its part of a list, or gives it an order.
type question struct {
	Order order
	List  listName
	After string
	Count int
	// Offset skips the start of the first dead letter's body, or of a module.
	Offset int
	// Only, if set, is the one name, dead letter or module that is meant.
	Only string
	// Search is text that the names of listed agents contain.
	Search string
	Peer   addmemory.Site
	// Wait is how long a recovery may take.
	Wait time.Duration
}

type listName string

const (
	agentList    listName = "agents"
	failingList  listName = "failing"
	letterList   listName = "letters"
	recordList   listName = "records"
	sightingList listName = "sightings"
	// trailList has one name's footprint, and no pages.
	trailList listName = "trail"
)

type order string

const (
	// These two are answered with the IDs of the dead letters that they have dealt with.
	dropOrder  order = "drop"
	adoptOrder order = "adopt"
	// recoverOrder is answered with a restart.
	recoverOrder order = "recover"
	// watchedOrder is answered with a recollection of the Peer.
	watchedOrder order = "watched"
	// moduleOrder is answered with Count bytes of a module, and holdOrder once the
	// peer has a copy of its own.
	moduleOrder order = "module"
	holdOrder   order = "hold"
)

func newQuestion(list listName, page Page) (question, error) {
	after, err := base64.RawURLEncoding.DecodeString(page.Cursor)
	if err != nil {
		return question{}, fault.New(fault.Invalid, "%.64q is not a cursor; pass the \"next\" of the page before", page.Cursor)
	}
	count, err := pageSize(page.Limit)
	return question{List: list, After: string(after), Count: count}, err
}

// answer serves another peer's question. Lists come straight from the store.
func (n *Node) answer(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
	q, err := decode[question](request)
	if err != nil {
		return nil, err
	}
	if q.Order != "" {
		return n.obey(ctx, from, q)
	}
	if q.Count < 1 || q.Count > maxPageItems || q.Offset < 0 {
		return nil, fmt.Errorf("cannot list %d items from offset %d", q.Count, q.Offset)
	}
	switch q.List {
	case agentList:
		return encodeAnswer(n.ownAgents(q))
	case failingList:
		return encodeAnswer(n.ownFailing(q))
	case letterList:
		return encodeAnswer(n.ownLetters(q))
	case recordList:
		return encodeAnswer(n.ownRecords(q))
	case sightingList:
		return encodeAnswer(n.ownSightings(q))
	case trailList:
		return encodeAnswer(n.ownFootprint(q.Only))
	default:
		return nil, fmt.Errorf("there is no list %.64q", q.List)
	}
}

func (n *Node) obey(ctx context.Context, from peer.ID, q question) ([]byte, error) {
	switch q.Order {
	case dropOrder:
		ids := []string{q.Only}
		return encodeAnswer(ids, n.dropOwnLetters(ctx, ids))
	case adoptOrder:
		return encodeAnswer(n.adoptLetters(ctx, from))
	case recoverOrder:
		return encode(n.restartOwn(ctx, q))
	case watchedOrder:
		return encodeAnswer(inspect(n, func(s *site.Site) recollection { return recollection{s.Watched(q.Peer), s.Stats().Behind} }))
	case moduleOrder:
		return encodeAnswer(n.ownModule(q))
	case holdOrder:
		return encodeAnswer(n.holdModule(ctx, from, q.Only))
	default:
		return nil, fmt.Errorf("there is no order %.64q", q.Order)
	}
}

func encodeAnswer[T any](answer T, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	return encode(answer)
}

// item is an entry of a list that is spread over the peers.
type item[T any] interface {
	key() string
	// weight is what the item counts against pageBytes.
	weight() int
	// outranks chooses between two peers' entries for one key.
	outranks(T) bool
}

// part is the start of a list, in order of key.
type part[T item[T]] struct {
	Items []T
	More  bool
	// For records: Repairing is set unless the peer has inform off, and View tells
	// of its members, if its registrars have settled on them.
	// Holding and Behind are as in site.Stats. One that is behind gives no records.
	Repairing, Holding, Behind bool
	View                       uint64
}

// cut ends the part at the limits of a page.
func (p *part[T]) cut(count int) {
	weight := 0
	for i, it := range p.Items {
		if weight += it.weight(); i == count || (i > 0 && weight > pageBytes) {
			p.Items, p.More = slices.Delete(p.Items, i, len(p.Items)), true
			return
		}
	}
}

// merge adds another part. It keeps nothing beyond the end of one that has more,
// because the keys in between are not known yet.
func (p *part[T]) merge(other part[T], count int) {
	items := slices.Concat(p.Items, other.Items)
	for _, side := range []*part[T]{p, &other} {
		if side.More && len(side.Items) > 0 {
			end := side.Items[len(side.Items)-1].key()
			items = slices.DeleteFunc(items, func(it T) bool { return it.key() > end })
		}
	}
	slices.SortFunc(items, func(a, b T) int { return cmp.Compare(a.key(), b.key()) })
	p.Items, p.More = items[:0], p.More || other.More
	for _, it := range items {
		if last := len(p.Items) - 1; last < 0 || p.Items[last].key() != it.key() {
			p.Items = append(p.Items, it)
		} else if it.outranks(p.Items[last]) {
			p.Items[last] = it
		}
	}
	p.cut(count)
}

// next is the cursor of the page that follows, or empty.
func (p *part[T]) next() string {
	if !p.More || len(p.Items) == 0 {
		return ""
	}
	return base64.RawURLEncoding.EncodeToString([]byte(p.Items[len(p.Items)-1].key()))
}

// survey merges the parts of the given peers, and names those that gave none.
func survey[T item[T]](ctx context.Context, n *Node, peers []transport.Member, count int,
	fetch func(context.Context, transport.Member) (part[T], error),
) (whole part[T], unreachable []string, err error) {
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	unreachable = canvass(peers,
		func(m transport.Member) (part[T], error) { return fetch(ctx, m) },
		func(_ transport.Member, theirs part[T]) { whole.merge(theirs, count) })
	if n.Err() != nil {
		return whole, nil, n.refusal()
	}
	return whole, unreachable, nil
}

// canvass fetches from several peers at once, and hands take one answer at a
// time. It names the peers that gave none.
func canvass[T any](peers []transport.Member, fetch func(transport.Member) (T, error), take func(transport.Member, T)) (unreachable []string) {
	var (
		taking sync.Mutex
		asking sync.WaitGroup
		turns  = make(chan struct{}, surveyPeers)
	)
	for _, member := range peers {
		turns <- struct{}{}
		asking.Go(func() {
			defer func() { <-turns }()
			theirs, err := fetch(member)
			taking.Lock()
			defer taking.Unlock()
			if err != nil {
				log.Debug("a peer gave no answer", "peer", member.Name, "err", err.Error())
				unreachable = append(unreachable, member.Name)
				return
			}
			take(member, theirs)
		})
	}
	asking.Wait()
	slices.Sort(unreachable)
	return unreachable
}

func ask[T item[T]](ctx context.Context, n *Node, member transport.Member, q question) (part[T], error) {
	ctx, cancel := context.WithTimeout(ctx, surveyWait)
	defer cancel()
	return request[part[T]](ctx, n, member, q)
}

func request[T any](ctx context.Context, n *Node, member transport.Member, q question) (answer T, err error) {
	data, err := encode(q)
	if err == nil {
		data, err = n.transport.Request(ctx, member.ID, data)
	}
	if err != nil {
		return answer, err
	}
	return decode[T](data)
}

// encode uses gob, which carries megabytes of bodies as they are, and lets a
// later version add fields.
func encode[T any](value T) ([]byte, error) {
	var data bytes.Buffer
	err := gob.NewEncoder(&data).Encode(value)
	return data.Bytes(), err
}

func decode[T any](data []byte) (value T, err error) {
	err = gob.NewDecoder(bytes.NewReader(data)).Decode(&value)
	return value, err
}
