//go:build soak

package bank

import (
	"fmt"
	"net/http"

	"github.com/fpnode/fpnode/agentrt"
)

// NotCleared is in the text of every error that the clearing service causes.
const NotCleared = "not cleared"

// Clearing is a client of the service on which accounts depend. That gets
// POST /EVENT/TRANSFER/STEP, and approves with 204.
type Clearing struct {
	url    string
	client http.Client
}

// NewClearing takes the service's URL.
func NewClearing(url string) *Clearing {
	return &Clearing{url, http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 64}}}
}

func (c *Clearing) approve(step *agentrt.Step, e Entry) error {
	request, err := http.NewRequestWithContext(step.Context(), http.MethodPost, fmt.Sprintf("%s/%s/%d/%s", c.url, e.Event, e.ID, step.ID()), nil)
	if err != nil {
		return err
	}
	response, err := c.client.Do(request)
	if err != nil {
		return fmt.Errorf("%s: %w", NotCleared, err)
	}
	_ = response.Body.Close()
	if response.StatusCode != http.StatusNoContent {
		return fmt.Errorf("%s: %s", NotCleared, response.Status)
	}
	return nil
}
