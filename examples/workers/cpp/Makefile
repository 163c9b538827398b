# On Debian: apt-get install g++ make pkg-config libgrpc++-dev libprotobuf-dev protobuf-compiler-grpc
PROTO := ../../../protos/manypeaks/v1/study_service.proto
CXXFLAGS += -std=c++17 -Wall -Ibuild $(shell pkg-config --cflags grpc++ protobuf)
LDLIBS += -pthread $(shell pkg-config --libs grpc++ protobuf)

build/worker: build/worker.o build/study_service.pb.o build/study_service.grpc.pb.o
	$(CXX) $^ $(LDLIBS) -o $@

build/worker.o: worker.cc build/study_service.pb.cc
	$(CXX) $(CXXFLAGS) -c $< -o $@

build/study_service.grpc.pb.cc: build/study_service.pb.cc ;
build/study_service.pb.cc: $(PROTO)
	mkdir -p build
	protoc -I $(dir $(PROTO)) --cpp_out=build --grpc_out=build \
		--plugin=protoc-gen-grpc="$$(command -v grpc_cpp_plugin)" $(notdir $(PROTO))

build/%.o: build/%.cc
	$(CXX) $(CXXFLAGS) -c $< -o $@
