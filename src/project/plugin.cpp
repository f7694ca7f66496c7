// An LLVM pass that shows each module to heapbound and changes nothing.
//
// The analysis runs in a process of its own, so this file serves many versions of LLVM and no
// fault in the analysis can crash the compiler. plugin.rs defines Heapbound and PassArgument.

#include "llvm/Bitcode/BitcodeWriter.h"
#include "llvm/IR/Module.h"
#include "llvm/Passes/PassBuilder.h"
#include "llvm/Support/FileSystem.h"
#include "llvm/Support/FileUtilities.h"
#include "llvm/Support/Program.h"
#if __has_include("llvm/Plugins/PassPlugin.h")
#include "llvm/Plugins/PassPlugin.h"
#else
#include "llvm/Passes/PassPlugin.h"
#endif

using namespace llvm;

namespace {

void warn(const Module &M, StringRef Reason) {
  errs() << "heapbound: warning: ";
  printEscapedString(M.getSourceFileName(), errs());
  errs() << " was not analyzed: " << Reason << "\n";
}

void analyze(Module &M) {
  int Descriptor;
  SmallString<128> Path;
  if (auto Error = sys::fs::createTemporaryFile("heapbound", "bc", Descriptor, Path))
    return warn(M, Error.message());
  FileRemover Remover(Path);

  raw_fd_ostream Stream(Descriptor, /*shouldClose=*/true);
  WriteBitcodeToFile(M, Stream);
  Stream.close();
  if (auto Error = Stream.error()) {
    Stream.clear_error();
    return warn(M, Error.message());
  }

  std::string Reason;
  StringRef Arguments[] = {Heapbound, PassArgument, Path, M.getSourceFileName()};
  int Status = sys::ExecuteAndWait(Heapbound, Arguments, {}, {}, 0, 0, &Reason);
  if (Status < 0)
    warn(M, Reason);
  else if (Status > 0)
    M.getContext().emitError("heapbound rejected this file, as HEAPBOUND_OPTIONS asks");
}

struct HeapboundPass : PassInfoMixin<HeapboundPass> {
  PreservedAnalyses run(Module &M, ModuleAnalysisManager &) {
    analyze(M);
    return PreservedAnalyses::all();
  }

  // A pass that is not required is skipped at -O0.
  static bool isRequired() { return true; }
};

void registerPass(PassBuilder &Builder) {
  // At the start of the pipeline, no optimisation has yet removed a faulty access.
  Builder.registerPipelineStartEPCallback(
      [](ModulePassManager &Passes, auto...) { Passes.addPass(HeapboundPass()); });
  Builder.registerPipelineParsingCallback(
      [](StringRef Name, ModulePassManager &Passes, ArrayRef<PassBuilder::PipelineElement>) {
        if (Name == "heapbound")
          Passes.addPass(HeapboundPass());
        return Name == "heapbound";
      });
}

} // namespace

extern "C" PassPluginLibraryInfo llvmGetPassPluginInfo() {
  return {LLVM_PLUGIN_API_VERSION, "heapbound", "1", registerPass};
}
