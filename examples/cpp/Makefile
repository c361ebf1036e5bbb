# On Debian or Ubuntu:
#   apt install g++ make pkg-config libgrpc++-dev libprotobuf-dev protobuf-compiler-grpc
PROTOS = ../../protos
BUILD = build
GENERATED = $(BUILD)/simselect/v1/simselect.pb.cc $(BUILD)/simselect/v1/simselect.grpc.pb.cc

$(BUILD)/worker: worker.cc $(BUILD)/simselect.o
	$(CXX) -std=c++17 -Wall $(CXXFLAGS) -I$(BUILD) -o $@ $^ \
		$(shell pkg-config --cflags --libs grpc++ protobuf)

# As one unit, the generated files parse their large headers once.
$(BUILD)/simselect.o: $(PROTOS)/simselect/v1/simselect.proto
	mkdir -p $(BUILD)
	protoc -I$(PROTOS) --cpp_out=$(BUILD) --grpc_out=$(BUILD) \
		--plugin=protoc-gen-grpc=$(shell command -v grpc_cpp_plugin) $<
	cat $(GENERATED) | $(CXX) -std=c++17 -I$(BUILD) -x c++ -c -o $@ - \
		$(shell pkg-config --cflags grpc++ protobuf)
