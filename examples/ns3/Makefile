# Needs ns-3.37 and nlohmann/json: apt-get install libns3-dev nlohmann-json3-dev
# Debian's pkg-config files for ns-3 are faulty, so the libraries are named here.
MODULES := core network mobility antenna propagation spectrum lte
CXXFLAGS ?= -O2 -Wall

radio: radio.cc link.h
	$(CXX) -std=c++17 $(CXXFLAGS) $(CPPFLAGS) $(LDFLAGS) -o $@ $< $(MODULES:%=-lns3-%)
