// Package crash is the crash gate. It kills real proxies under a workload that a seed decides, and checks that no
// acknowledged commit is lost, repeated or torn. Of this module it imports only site, crashpoint and child, so that it
// shares no reading code with what it checks.
package crash
