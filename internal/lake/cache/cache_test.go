package cache_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/lake/cache"
)

func TestTheLeastLatelyUsedGoes(t *testing.T) {
	c, loaded := cache.New[rune, rune](25_000), ""
	for _, key := range "abacab" {
		value, err := c.Get(t.Context(), key, func() (rune, int, error) {
			loaded += string(key)
			return key, 10_000, nil
		})
		require.NoError(t, err)
		require.Equal(t, key, value)
	}
	require.Equal(t, "abcb", loaded)
}

func TestMissesShareALoadButNotItsFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, outcomes, results := cache.New[int, int](1), make(chan error), make(chan error, 4)
		get := func(ctx context.Context) {
			_, err := c.Get(ctx, 0, func() (int, int, error) { return 0, 0, <-outcomes })
			results <- err
		}
		for range 3 {
			go get(t.Context())
		}
		synctest.Wait()
		ended, end := context.WithCancel(t.Context())
		end()
		get(ended)
		require.ErrorIs(t, <-results, context.Canceled)

		failure := errors.New("failed")
		outcomes <- failure
		require.ErrorIs(t, <-results, failure)
		outcomes <- nil
		require.NoError(t, errors.Join(<-results, <-results))
	})
}
