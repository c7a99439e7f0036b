package httpapi

import (
	_ "embed"
	"encoding/json"
	"net/http"
	"sync"

	"go.yaml.in/yaml/v3"
)

var (
	//go:embed openapi/paths.yaml
	describedPaths string
	//go:embed openapi/components.yaml
	describedComponents string
)

// description is kept in YAML for those who edit it, and served as JSON, which every
// tool reads.
var description = sync.OnceValues(func() (json.RawMessage, error) {
	var document map[string]any
	if err := yaml.Unmarshal([]byte(describedPaths+describedComponents), &document); err != nil {
		return nil, err
	}
	return json.Marshal(document)
})

func (a *api) describe(x *exchange) error {
	document, err := description()
	if err != nil {
		return err
	}
	return x.writeJSON(http.StatusOK, document)
}
