// Package crash runs the crash gate, and shows that its oracle can fail.
package crash
