package wire

import (
	"bytes"
	"math/rand/v2"
	"reflect"
	"runtime"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// fill sets every field of v to something other than zero, within what the
// decoders require, so that a field missing from its list shows.
func fill(r *rand.Rand, v reflect.Value) {
	switch x := v.Addr().Interface().(type) {
	case *time.Time:
		*x = time.Unix(0, 1+r.Int64N(1<<60))
		return
	case *router.Mode:
		*x = router.Flood
		return
	case *router.Lane:
		*x = router.Orders
		return
	case *router.Op:
		*x = router.OpMove
		return
	}
	switch v.Kind() {
	case reflect.Bool:
		v.SetBool(true)
	case reflect.Int, reflect.Int64:
		v.SetInt(2 + r.Int64N(8))
	case reflect.Uint8:
		v.SetUint(1 + r.Uint64N(255))
	case reflect.Uint64:
		v.SetUint(1 + r.Uint64()>>(1+r.IntN(63)))
	case reflect.String:
		v.SetString("näme" + string(rune('a'+r.IntN(26))))
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(r, v.Elem())
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 2, 2))
		fallthrough
	case reflect.Array:
		for i := range v.Len() {
			fill(r, v.Index(i))
		}
	default:
		for _, field := range v.Fields() {
			fill(r, field)
		}
	}
	switch x := v.Addr().Interface().(type) {
	case *[]router.Message:
		(*x)[1].Seq = (*x)[0].Seq + 1
	case *router.Batch:
		x.Exclusive = false
	case *Batch:
		x.Exclusive = false
	case *UpdatesStored:
		slices.Sort(x.Refused)
	case *Image:
		x.Header.Birth, x.Header.Leaving, x.Header.Ended = x.Migration.From.Counter.Birth, nil, time.Time{}
	case *Piece:
		x.Image.Parts, x.Image.Waiting = nil, nil
	case *protect.State:
		x.Next.Counter = x.Stay.Counter.Next()
	case *stream.Pending:
		*x = stream.Pending{Message: x.Message, Mode: x.Mode}
	}
}

func sampleFrames() (frames []Frame) {
	r := rand.New(rand.NewPCG(1, 1))
	for _, typ := range frameTypes[1:] {
		v := reflect.New(typ)
		fill(r, v.Elem())
		frames = append(frames, v.Interface().(Frame))
	}
	return frames
}

func TestEveryFieldOfEveryFrameSurvives(t *testing.T) {
	for _, frame := range sampleFrames() {
		got, err := DecodeFrame(AppendFrame(nil, frame))
		if err != nil || !reflect.DeepEqual(got, frame) {
			t.Errorf("%T: %v\n got %+v\nwant %+v", frame, err, got, frame)
		}
	}
}

// recordKind is a Format with its type hidden.
type recordKind struct {
	sample   func(*testing.T) []byte
	reencode func([]byte) ([]byte, error)
}

func kindOf[T any](format Format[T]) recordKind {
	return recordKind{
		sample: func(t *testing.T) []byte {
			want := new(T)
			fill(rand.New(rand.NewPCG(2, 2)), reflect.ValueOf(want).Elem())
			if notice, ok := any(want).(*router.Batch); ok {
				notice.Stream, notice.Lane, notice.Messages = router.Stream{}, router.Steps, []router.Message{{Seq: 1, Op: router.OpAnswer}}
			}
			data := format.Encode(want)
			if got, err := format.Decode(data); t != nil && (err != nil || !reflect.DeepEqual(got, want)) {
				t.Errorf("%T: %v\n got %+v\nwant %+v", want, err, got, want)
			}
			return data
		},
		reencode: func(data []byte) ([]byte, error) {
			v, err := format.Decode(data)
			if err != nil {
				return nil, err
			}
			return format.Encode(v), nil
		},
	}
}

var recordKinds = []recordKind{
	kindOf(RecordFormat), kindOf(VersionFormat), kindOf(ViewsFormat), kindOf(LetterFormat), kindOf(MarkFormat), kindOf(RepliesFormat),
	kindOf(KeyedFormat), kindOf(NoticeFormat), kindOf(BindingFormat), kindOf(PendingFormat), kindOf(InfoFormat),
	kindOf(ReadFormat), kindOf(PageFormat), kindOf(SpawnFormat), kindOf(TimerFormat), kindOf(HeadcountFormat),
	kindOf(FailureFormat), kindOf(SuspectsFormat), kindOf(WatchedFormat), kindOf(StateFormat),
}

func TestEveryFieldOfEveryRecordSurvives(t *testing.T) {
	for _, kind := range recordKinds {
		kind.sample(t)
	}
}

func TestFieldsOfALaterReleaseAreSkipped(t *testing.T) {
	want := &Lookup{Name: "x", Round: 7}
	data := protowire.AppendString(protowire.AppendTag(AppendFrame(nil, want), 40, protowire.BytesType), "later")
	data = protowire.AppendGroup(protowire.AppendTag(data, 41, protowire.StartGroupType), 41, []byte{8, 1})
	if got, err := DecodeFrame(data); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestMalformedFramesAreRefused(t *testing.T) {
	batch := func(messages ...router.Message) []byte {
		return AppendFrame(nil, &Batch{Name: "x", Birth: 1, Stream: router.Stream{Opened: 1}, Messages: messages})
	}
	whole := batch(router.Message{Seq: 1, Body: []byte("hello")})
	if _, err := DecodeFrame(whole); err != nil {
		t.Fatal(err)
	}
	for name, data := range map[string][]byte{
		"empty":               nil,
		"unknown type":        {200},
		"cut short":           whole[:len(whole)-3],
		"zero byte in a name": AppendFrame(nil, &Lookup{Name: "x\x00y"}),
		"out of order":        batch(router.Message{Seq: 2}, router.Message{Seq: 1}),
		"unsorted refusals":   AppendFrame(nil, &UpdatesStored{Refused: []int{2, 1}}),
		"wrong lane":          batch(router.Message{Seq: 1, Op: router.OpStop}),
		"long traceparent":    batch(router.Message{Seq: 1, Traceparent: string(make([]byte, 56))}),
		"a billion results":   protowire.AppendVarint([]byte{2, 2 << 3}, 1e9),
	} {
		if frame, err := DecodeFrame(data); err == nil {
			t.Errorf("%s: decoded as %+v", name, frame)
		}
	}
}

func TestPartKeysSortAsTheStoreDoes(t *testing.T) {
	keys := []PartKey{
		{Class: FolderPart}, {Class: FolderPart, Text: "a\x00b"}, {Class: KeyPart, Text: "k"},
		{Class: MarkPart, Stream: router.Stream{Opened: 1, Nonce: 9}}, {Class: MarkPart, Stream: router.Stream{Opened: 1, Nonce: 9}, Seq: 256},
		{Class: NoticePart, Seq: 3},
		{Class: OutboxPart, Text: "a"}, {Class: OutboxPart, Text: "a", Seq: 1 << 63}, {Class: OutboxPart, Text: "a b"},
	}
	prefix := PartsPrefix("x", 2)
	var stored [][]byte
	for _, key := range keys {
		stored = append(stored, key.StoreKey(prefix))
		if got, err := ParsePartKey(key.StoreKey(nil)); err != nil || got != key {
			t.Errorf("%+v came back as %+v, %v", key, got, err)
		}
	}
	if !slices.IsSortedFunc(keys, PartKey.Compare) || !slices.IsSortedFunc(stored, bytes.Compare) {
		t.Error("the two orders differ")
	}
}

// checkDecoder requires of any input that it stays within the stated budget, and
// that whatever is accepted has a stable encoding.
func checkDecoder(t *testing.T, data []byte, reencode func([]byte) ([]byte, error)) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	first, err := reencode(data)
	runtime.ReadMemStats(&after)
	// Beside the budget: strings, the encoding made here, and the fuzzer's own work.
	if used := after.TotalAlloc - before.TotalAlloc; used > uint64(2*budgetPerByte*len(data)+1<<20) {
		t.Fatalf("%d bytes of input took %d bytes", len(data), used)
	}
	if err != nil {
		return
	}
	if second, err := reencode(first); err != nil || !bytes.Equal(first, second) {
		t.Fatalf("%x became %x, then %x: %v", data, first, second, err)
	}
}

func FuzzFrame(f *testing.F) {
	for _, frame := range sampleFrames() {
		f.Add(AppendFrame(nil, frame))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		checkDecoder(t, data, func(data []byte) ([]byte, error) {
			frame, err := DecodeFrame(data)
			if err != nil {
				return nil, err
			}
			return AppendFrame(nil, frame), nil
		})
	})
}

func FuzzRecord(f *testing.F) {
	for i, kind := range recordKinds {
		f.Add(uint8(i), kind.sample(nil))
	}
	f.Fuzz(func(t *testing.T, kind uint8, data []byte) {
		checkDecoder(t, data, recordKinds[int(kind)%len(recordKinds)].reencode)
		if key, err := ParsePartKey(data); err == nil && !bytes.Equal(key.StoreKey(nil), data) {
			t.Fatalf("key %x became %x", data, key.StoreKey(nil))
		}
	})
}

func TestAStoreOfFormat1MayHaveErasedAMailbox(t *testing.T) {
	old, err := StateFormat.Decode(protowire.AppendVarint(protowire.AppendTag(nil, 3, protowire.VarintType), 7))
	if err != nil || old.Floor != 7 || !old.Mail {
		t.Errorf("got %+v, %v", old, err)
	}
	current, err := StateFormat.Decode(StateFormat.Encode(&State{Forgotten: Forgotten{Floor: 7}}))
	if err != nil || current.Mail {
		t.Errorf("got %+v, %v", current, err)
	}
}
