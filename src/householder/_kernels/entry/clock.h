// A monotonic clock from the operating system. That of <chrono> would need the C++ runtime.
#pragma once

#ifdef _WIN32
// <windows.h> would bring thousands of macros with it.
extern "C" __declspec(dllimport) unsigned long long __stdcall GetTickCount64(void);

static long long microseconds() { return 1000 * static_cast<long long>(GetTickCount64()); }
#else
#include <time.h>

static long long microseconds() {
    timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return 1000000LL * now.tv_sec + now.tv_nsec / 1000;
}
#endif
