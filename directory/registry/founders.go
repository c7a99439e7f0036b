package registry

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
)

// FirstView is what each of the sites that found a cluster together stores before it first
// opens. None of them then depends on another to tell it the views, as a newcomer does.
func FirstView(founders []addmemory.Site) engine.Write {
	views := &wire.Views{List: []directory.View{directory.NewView(founders, nil)}}
	return engine.Write{Key: []byte(wire.ViewsKey), Value: wire.ViewsFormat.Encode(views)}
}
