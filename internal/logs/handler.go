package logs

import (
	"context"
	"log/slog"

	golog "github.com/ipfs/go-log/v2"
)

// handler passes records to go-log with each error turned into its text. go-log
// would encode the error's fields, which prints most errors as {}.
type handler struct{ slog.Handler }

func newHandler() slog.Handler { return handler{golog.SlogHandler()} }

func (h handler) Handle(ctx context.Context, record slog.Record) error {
	plain := slog.NewRecord(record.Time, record.Level, record.Message, record.PC)
	for attr := range record.Attrs {
		plain.AddAttrs(spellError(attr))
	}
	return h.Handler.Handle(ctx, plain)
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	plain := make([]slog.Attr, len(attrs))
	for i, attr := range attrs {
		plain[i] = spellError(attr)
	}
	return handler{h.Handler.WithAttrs(plain)}
}

func (h handler) WithGroup(name string) slog.Handler { return handler{h.Handler.WithGroup(name)} }

func spellError(attr slog.Attr) slog.Attr {
	if err, ok := attr.Value.Any().(error); ok {
		return slog.String(attr.Key, err.Error())
	}
	return attr
}
