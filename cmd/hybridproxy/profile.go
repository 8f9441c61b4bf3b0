package main

import (
	"bytes"
	"os"
	"os/signal"
	"runtime/pprof"
	"sync"
	"syscall"

	"github.com/rs/zerolog"
)

// profileOnSignals starts a CPU profile at each SIGUSR1, and writes it whole at SIGUSR2. Signals open nothing to clients.
func profileOnSignals(path string, log zerolog.Logger) (stop func()) {
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, syscall.SIGUSR1, syscall.SIGUSR2)
	var listener sync.WaitGroup
	listener.Go(func() {
		var profile bytes.Buffer
		for received := range signals {
			var err error
			if received == syscall.SIGUSR1 {
				err = pprof.StartCPUProfile(&profile)
			} else if pprof.StopCPUProfile(); profile.Len() > 0 {
				if err = os.WriteFile(path+".part", profile.Bytes(), 0o600); err == nil {
					err = os.Rename(path+".part", path)
				}
				profile.Reset()
			}
			if err != nil {
				log.Warn().Err(err).Msg("cannot take a CPU profile")
			}
		}
	})
	return func() {
		signal.Stop(signals)
		close(signals)
		listener.Wait()
	}
}
