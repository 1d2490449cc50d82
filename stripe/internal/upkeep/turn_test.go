package upkeep

import "testing"

func TestTurnsComeInTheOrderTaken(t *testing.T) {
	has := func(ready <-chan struct{}) bool {
		select {
		case <-ready:
			return true
		default:
			return false
		}
	}
	var line turns
	first, endFirst := line.take()
	second, endSecond := line.take()
	third, _ := line.take()
	if !has(first) || has(second) || has(third) {
		t.Error("the first does not have the turn alone")
	}
	endFirst()
	endFirst()
	if !has(second) || has(third) {
		t.Error("the turn did not pass to the second")
	}
	if endSecond(); !has(third) {
		t.Error("the turn did not pass to the third")
	}
}
