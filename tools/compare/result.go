package main

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"text/tabwriter"
)

// A result holds one workload's medians over the rounds. More is better.
type result struct {
	Workload string  `json:"workload"`
	Unit     string  `json:"unit"`
	Ecfs     float64 `json:"ecfs"`
	Other    float64 `json:"other"`
	Ratio    float64 `json:"ratio"` // the median of each round's ratio

	EcfsSpread  spread `json:"ecfs_spread"`
	OtherSpread spread `json:"other_spread"`
	RatioSpread spread `json:"ratio_spread"`
}

type spread struct {
	Lowest  float64 `json:"lowest"`
	Highest float64 `json:"highest"`
}

type comparison struct {
	Setting string   `json:"setting"`
	Other   string   `json:"other"`
	Results []result `json:"results"`
}

func summarise(workload, unit string, ours, theirs []float64) result {
	ratios := make([]float64, len(ours))
	for i := range ratios {
		ratios[i] = ours[i] / theirs[i]
	}
	return result{workload, unit, median(ours), median(theirs), median(ratios), spreadOf(ours), spreadOf(theirs), spreadOf(ratios)}
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func spreadOf(values []float64) spread { return spread{slices.Min(values), slices.Max(values)} }

// figure gives a median with its spread, each to at least three digits if it is 1 or more.
func figure(median float64, s spread) string {
	decimals := 2
	if median >= 100 {
		decimals = 0
	} else if median >= 10 {
		decimals = 1
	}
	return fmt.Sprintf("%.*f (%.*f to %.*f)", decimals, median, decimals, s.Lowest, decimals, s.Highest)
}

func (c comparison) write(w io.Writer, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(w).Encode(c)
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "%s\nThe lowest and the highest are in brackets.\n\nworkload\tunit\tecfs\t%s\tratio\n", c.Setting, c.Other)
	for _, r := range c.Results {
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", r.Workload, r.Unit,
			figure(r.Ecfs, r.EcfsSpread), figure(r.Other, r.OtherSpread), figure(r.Ratio, r.RatioSpread))
	}
	return table.Flush()
}
