// Package experiment takes the measurements of hybridproxy bench, each beside its baselines.
//
// It meets the proxy as a client does. It imports the lake's own packages only for baselines, which must use the same
// writer or the same files.
package experiment
