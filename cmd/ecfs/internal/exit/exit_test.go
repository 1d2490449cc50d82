package exit

import (
	"errors"
	"fmt"
	"testing"
)

func TestReportGivesEachJoinedErrorOneLine(t *testing.T) {
	joined := fmt.Errorf("cannot add: %w", errors.Join(errors.New("a\nb is busy"), errors.New("c\xff is gone")))
	want := Report{Message: "cannot add: a\\nb is busy\ncannot add: c\\xff is gone", Advice: "Retry.", Code: Usage}
	sent := ReportOf(With(Usage, Advise(joined, "Retry.")))
	if relayed := ReportOf(sent.Err()); *sent != want || *relayed != want {
		t.Errorf("sent %+v, and relayed %+v", sent, relayed)
	}
}
